//! Figures as people read them.

use std::time::Duration;

pub fn percent(ratio: f64) -> String {
    // Adding zero turns a negative zero into a plain one.
    format!("{:.*}%", usize::from(ratio < 0.995), ratio * 100.0 + 0.0)
}

/// With commas between thousands, and a decimal under ten.
pub fn count(figure: f64) -> String {
    if figure < 10.0 && figure.fract() != 0.0 {
        return format!("{figure:.1}");
    }
    indicatif::HumanCount(figure.round() as u64).to_string()
}

/// In its largest unit, such as `40s`, `4.5m` or `7d`.
pub fn time(seconds: f64) -> String {
    let units = [(86_400.0, 'd'), (3600.0, 'h'), (60.0, 'm')];
    let (length, unit) =
        units.into_iter().find(|(length, _)| seconds >= length * 0.98 && seconds >= 118.0).unwrap_or((1.0, 's'));
    let amount = seconds / length;
    let is_exact = amount >= 10.0 || unit == 's';
    format!("{}{unit}", if is_exact { amount.round() } else { (amount * 10.0).round() / 10.0 })
}

/// For `--duration`, rounded up.
pub fn duration(time: Duration) -> String {
    match time.as_secs().div_ceil(60).max(1) {
        minutes @ 120.. => format!("{}h", minutes.div_ceil(60)),
        minutes => format!("{minutes}m"),
    }
}

/// For JSON.
pub fn rounded(figure: f64) -> f64 {
    (figure * 1e5).round() / 1e5 + 0.0
}
