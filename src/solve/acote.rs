//! Component-wise translation estimation (ORORA, section II-F).

/// What one match says of one component of the translation.
#[derive(Clone, Copy, Debug)]
pub struct Vote {
    pub value: f64,
    /// A standard deviation. The paper says variance, but its bounds need a length.
    pub sigma: f64,
}

/// Each set of votes whose intervals `value ± sigma` share a point proposes its weighted mean. The
/// winner has the least sum of its own squared residuals and the others' sigmas.
pub fn estimate(votes: &[Vote]) -> Option<f64> {
    let bounds = |vote: &Vote| {
        [(vote.value - vote.sigma, 1.0, *vote), (vote.value + vote.sigma, -1.0, *vote)]
    };
    let mut bounds: Vec<(f64, f64, Vote)> = votes.iter().flat_map(bounds).collect();
    bounds.sort_unstable_by(|a, b| a.0.total_cmp(&b.0));

    let paper = crate::solve::knob("ACOTE", 0.0) > 0.0;
    let mut outside: f64 = votes.iter().map(|vote| vote.sigma).sum();
    let [mut count, mut sum, mut squares, mut weight, mut weighted, mut ws] = [0.0; 6];
    let mut best = (f64::INFINITY, None);
    for (_, sign, Vote { value, sigma }) in bounds {
        count += sign;
        sum += sign * value;
        squares += sign * value * value;
        weight += sign / (sigma * sigma);
        weighted += sign * value / (sigma * sigma);
        ws += sign * value * value / (sigma * sigma);
        outside -= sign * sigma;
        let mean = weighted / weight;
        let cost = if paper {
            ws - mean * weighted
        } else {
            squares - 2.0 * mean * sum + count * mean * mean
        } + outside;
        if count > 0.0 && cost < best.0 {
            best = (cost, Some(mean));
        }
    }
    best.1
}
