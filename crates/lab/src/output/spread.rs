//! A figure over several seeds.

use std::fmt;

/// A mean and a sample standard deviation. It displays as `12.3 ± 0.4`, to the formatter's precision.
#[derive(Clone, Copy, Debug, serde::Serialize)]
pub struct Spread {
    pub mean: f64,
    pub deviation: f64,
}

impl FromIterator<f64> for Spread {
    fn from_iter<I: IntoIterator<Item = f64>>(values: I) -> Self {
        let values: Vec<f64> = values.into_iter().collect();
        let count = values.len() as f64;
        let mean = values.iter().sum::<f64>() / count;
        let squares: f64 = values.iter().map(|value| (value - mean).powi(2)).sum();
        Self { mean, deviation: (squares / (count - 1.0).max(1.0)).sqrt() }
    }
}

impl fmt::Display for Spread {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let precision = f.precision().unwrap_or(1);
        write!(f, "{:.precision$} ± {:.precision$}", self.mean, self.deviation)
    }
}

/// A mean, and the interval that has the true mean with 95% confidence. It displays as `12.3 (10.1 to 14.5)`.
#[derive(Clone, Copy, Debug, serde::Serialize)]
pub struct Interval {
    pub mean: f64,
    pub low: f64,
    pub high: f64,
}

impl Interval {
    /// By Student's t. `None` for fewer than two values.
    pub fn of(values: &[f64]) -> Option<Self> {
        /// By degrees of freedom, from one. The last stands in for the rest, and is at most 11% too wide.
        const T: [f64; 12] = [12.706, 4.303, 3.182, 2.776, 2.571, 2.447, 2.365, 2.306, 2.262, 2.228, 2.201, 2.179];
        let t = T[values.len().checked_sub(2)?.min(T.len() - 1)];
        let Spread { mean, deviation } = values.iter().copied().collect();
        let reach = t * deviation / (values.len() as f64).sqrt();
        Some(Self { mean, low: mean - reach, high: mean + reach })
    }
}

impl fmt::Display for Interval {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{:.1} ({:.1} to {:.1})", self.mean, self.low, self.high)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn interval_is_that_of_students_sleep_data() {
        let gains = [1.2, 2.4, 1.3, 1.3, 0.0, 1.0, 1.8, 0.8, 4.6, 1.4];
        assert_eq!(Interval::of(&gains).unwrap().to_string(), "1.6 (0.7 to 2.5)");
        assert!(Interval::of(&gains[..1]).is_none());
    }
}
