//! Figures as people read them.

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
