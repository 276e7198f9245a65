//! Which files of a folder are its scans, and in what order.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};

use chrono::NaiveDateTime;

use crate::geometry::seconds;
use crate::io::{Notes, paths, text};

const EXTENSIONS: [&str; 4] = ["png", "bmp", "jpg", "jpeg"];
const SECOND: i64 = 1_000_000_000;

/// What a file's name says.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Label {
    None,
    /// An index, or a time whose unit its size does not tell.
    Number(i64),
    /// In nanoseconds.
    Time(i64),
}

#[derive(Clone, Debug)]
pub struct ImageFile {
    pub path: PathBuf,
    pub label: Label,
}

pub fn is_image(path: &Path) -> bool {
    let name = paths::name(path);
    !name.starts_with('.')
        && name.rsplit_once('.').is_some_and(|(_, end)| EXTENSIONS.contains(&end))
}

/// The images that are named the way that most are, in order. Others are strays: thumbnails,
/// copies, screenshots.
pub fn list(entries: Vec<PathBuf>, notes: &Notes) -> Vec<ImageFile> {
    // A broken link is a scan, to be reported. A folder or a pipe is none.
    let may_be_read = |path: &Path| path.is_file() || !path.exists();
    let mut by_pattern = BTreeMap::<_, Vec<_>>::new();
    for path in entries.into_iter().filter(|path| is_image(path) && may_be_read(path)) {
        let name = paths::name(&path);
        let label = Label::of(name.rsplit_once('.').map_or("", |(stem, _)| stem));
        let pattern = name.replace(|c: char| c.is_ascii_digit(), "");
        by_pattern.entry(pattern).or_default().push(ImageFile { path, label });
    }
    let mut groups: Vec<_> = by_pattern.into_iter().collect();
    let merit = |(pattern, files): &(String, Vec<ImageFile>)| {
        (
            files.len(),
            files[0].label != Label::None,
            std::cmp::Reverse(pattern.len()),
            pattern.ends_with("png"),
        )
    };
    groups.sort_by_key(merit);
    let mut files = groups.pop().map_or(Vec::new(), |(_, files)| files);
    let mut strays: Vec<_> = groups.into_iter().flat_map(|(_, files)| files).collect();

    let is_timed = |file: &ImageFile| matches!(file.label, Label::Time(_));
    if 2 * files.iter().filter(|file| is_timed(file)).count() > files.len() {
        strays.extend(files.extract_if(.., |file| !is_timed(file)));
    }
    if !strays.is_empty() {
        let names = paths::listed_names(strays.iter().map(|file| &file.path));
        notes.add(format_args!("left out, as not named like the scans: {names}"));
    }
    read_fractions(&mut files);
    files.sort_by_key(|file| file.label);
    files
}

/// Digits after whole seconds may be a decimal fraction, a count of nanoseconds with no leading
/// zeros, or no time at all. The reading under which the radar turns clearly more evenly wins.
fn read_fractions(files: &mut [ImageFile]) {
    let spread = |labels: &[Label]| {
        let time = |label: &Label| if let Label::Time(time) = label { Some(*time) } else { None };
        let mut times = labels.iter().map(time).collect::<Option<Vec<_>>>()?;
        times.sort_unstable();
        Some(unevenness(times.into_iter()))
    };
    for width in [0, 9] {
        let reread = |file: &ImageFile| {
            let name = paths::name(&file.path);
            let mut digits =
                name.split(|c: char| !c.is_ascii_digit()).filter(|run| !run.is_empty());
            let (whole, fraction) = (digits.find(|run| run.len() == 10)?, digits.next()?);
            unix_time(&format!("{whole}.{fraction:0>width$}")).map(Label::Time)
        };
        let Some(labels) = files.iter().map(reread).collect::<Option<Vec<_>>>() else { return };
        let before = spread(&files.iter().map(|file| file.label).collect::<Vec<_>>());
        if files.len() > 4 && spread(&labels) < before.map(|before| 0.9 * before) {
            files.iter_mut().zip(labels).for_each(|(file, label)| file.label = label);
        }
    }
}

/// Least when times that span a given while are evenly spaced.
pub fn unevenness(times: impl Iterator<Item = i64> + Clone) -> f64 {
    times.clone().zip(times.skip(1)).map(|(a, b)| seconds(b - a).powi(2)).sum()
}

impl Label {
    pub fn of(stem: &str) -> Self {
        let is_numeric = |c: char| c.is_ascii_digit() || c == '.';
        let numbers = stem.split(|c| !is_numeric(c)).map(|number| number.trim_matches('.'));
        let numbers: Vec<_> = numbers.filter(|number| !number.is_empty()).collect();
        let unix = numbers.iter().find_map(|number| unix_time(number));
        let time = unix.or_else(|| date_time(&numbers.concat().replace('.', "")));
        let time = time.or_else(|| decimal_seconds(numbers.last()?));
        let number = || numbers.last()?.parse().ok().map(Self::Number);
        time.map(Self::Time).or_else(number).unwrap_or(Self::None)
    }
}

/// Seconds with or without a fraction, or ms, µs or ns, from the years 2001 to 2096.
fn unix_time(number: &str) -> Option<i64> {
    let whole: Option<i64> = number.parse().ok();
    let in_each_unit = [1, 1000, 1_000_000, SECOND].map(|unit| whole?.checked_mul(unit));
    let mut times = in_each_unit.into_iter().chain([decimal_seconds(number)]).flatten();
    times.find(|time| (SECOND * SECOND..4 * SECOND * SECOND).contains(time))
}

/// `12.5` in nanoseconds, with no rounding.
pub fn decimal_seconds(number: &str) -> Option<i64> {
    let time = i64::try_from(text::billionths(number)?).ok()?;
    (number.contains('.') && u32::try_from(time / SECOND).is_ok()).then_some(time)
}

/// The digits of a date and time, year first, with any that follow as a fraction of a second.
fn date_time(digits: &str) -> Option<i64> {
    let (whole, fraction) = digits.split_at_checked(14).filter(|_| digits.starts_with("20"))?;
    let whole = NaiveDateTime::parse_from_str(whole, "%Y%m%d%H%M%S").ok()?;
    decimal_seconds(&format!("{}.{fraction}", whole.and_utc().timestamp()))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn seconds_and_nanoseconds_are_read_however_they_are_joined() {
        let times: Vec<i64> =
            (0..12).map(|index| 1_547_131_046_050_000_000 + index * 250_000_000).collect();
        let names: [fn(i64, i64) -> String; 4] = [
            |seconds, rest| format!("{seconds}.{rest:09}.png"),
            |seconds, rest| format!("{seconds}_{rest:09}.png"),
            |seconds, rest| format!("scan-{seconds}-{:03}.png", rest / 1_000_000),
            |seconds, rest| format!("{seconds}.{rest}.png"),
        ];
        for name in names {
            let paths =
                times.iter().map(|time| name(time / SECOND, time % SECOND).into()).collect();
            let labels = list(paths, &Notes::unlogged()).into_iter().map(|file| file.label);
            assert!(labels.eq(times.iter().copied().map(Label::Time)), "{}", name(1, 2));
        }
    }
}
