//! Small pieces of HTML and SVG.

use std::fmt::{self, Write};

use base64::prelude::{BASE64_STANDARD, Engine};
use image::GrayImage;
use image::codecs::png::{CompressionType, FilterType, PngEncoder};

/// How many colours `style.css` has for runs.
const COLOURS: usize = 8;

/// Displays as text, whatever it holds. All that comes from a user's files goes through it.
pub struct Text<'a>(pub &'a str);

impl fmt::Display for Text<'_> {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        self.0.chars().try_for_each(|letter| match letter {
            '&' | '<' | '>' | '"' | '\'' => write!(out, "&#{};", u32::from(letter)),
            _ => out.write_char(letter),
        })
    }
}

pub fn section(id: &str, title: &str, content: &str) -> String {
    format!("<section id='{id}'><h2>{title}</h2>{content}</section>\n")
}

/// The first row holds the titles.
pub fn table(rows: &[Vec<String>]) -> String {
    let rows = rows.iter().enumerate().map(|(index, row)| {
        let tag = if index == 0 { "th" } else { "td" };
        let cells: String =
            row.iter().map(|cell| format!("<{tag}>{}</{tag}>", Text(cell))).collect();
        format!("<tr>{cells}</tr>")
    });
    format!("<div class='card'><table>{}</table></div>", rows.collect::<String>())
}

/// The class that colours a run.
pub fn run_class(index: usize) -> String {
    format!("run{}", index % COLOURS)
}

/// Pairs of a colour's class and its meaning.
pub fn legend<'a>(keys: impl IntoIterator<Item = (&'a str, &'a str)>) -> String {
    let key = |(class, name)| format!("<span><i class='{class}'></i>{}</span>", Text(name));
    format!("<span class='legend'>{}</span>", keys.into_iter().map(key).collect::<String>())
}

/// An SVG path through the points, which lifts the pen at one that is not finite.
pub fn path_data(points: impl IntoIterator<Item = [f64; 2]>, digits: usize) -> String {
    let (mut data, mut pen_is_down) = (String::new(), false);
    for [x, y] in points {
        let is_drawn = x.is_finite() && y.is_finite();
        // A stroke of no length shows a lone point as a dot.
        let (command, dot) = if pen_is_down { ('L', "") } else { ('M', "h0") };
        if is_drawn {
            let _ = write!(data, "{command}{x:.digits$} {y:.digits$}{dot}");
        }
        pen_is_down = is_drawn;
    }
    data
}

/// An SVG path of separate dots.
pub fn dots(points: impl IntoIterator<Item = [f64; 2]>, digits: usize) -> String {
    path_data(points.into_iter().flat_map(|point| [point, [f64::NAN; 2]]), digits)
}

pub fn data_url(image: &GrayImage) -> String {
    let mut png = Vec::new();
    let encoder =
        PngEncoder::new_with_quality(&mut png, CompressionType::Fast, FilterType::NoFilter);
    // Writing to memory fails only for an image of no size, and then nothing is the right picture.
    let _ = image.write_with_encoder(encoder);
    format!("data:image/png;base64,{}", BASE64_STANDARD.encode(png))
}
