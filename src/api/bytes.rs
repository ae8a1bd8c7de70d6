//! An amount of memory.

use std::fmt;
use std::iter::Sum;
use std::ops::{Add, AddAssign, Div, Mul, Sub, SubAssign};

/// An amount of memory. Arithmetic saturates: `a - b` is how far `a` exceeds `b`, which may be not at all.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Bytes(pub u64);

impl Bytes {
    pub const ZERO: Self = Self(0);
    /// The most that a policy may name or a cache may report, 256Ti. It keeps the allocator's products within 128 bits.
    pub const MAX: Self = Self(1 << 48);

    pub const fn kib(count: u64) -> Self {
        Self(count << 10)
    }

    pub const fn mib(count: u64) -> Self {
        Self(count << 20)
    }

    /// This amount times `factor`, rounded down.
    pub fn scale(self, factor: f64) -> Self {
        Self((self.0 as f64 * factor) as u64)
    }

    /// This amount as a fraction of `whole`, or zero if that is zero.
    pub fn fraction_of(self, whole: Self) -> f64 {
        if whole == Self::ZERO { 0.0 } else { self.0 as f64 / whole.0 as f64 }
    }

    pub fn round_down(self, unit: Self) -> Self {
        Self(self.0 - self.0 % unit.0)
    }

    pub fn round_up(self, unit: Self) -> Self {
        Self(self.0.div_ceil(unit.0).saturating_mul(unit.0))
    }

    /// Rounded as it is displayed.
    pub fn as_shown(self) -> Self {
        match self.tenths_of_mib() {
            _ if self < Self::kib(1) => self,
            0..10 => self.round_down(Self::kib(1)),
            tenths @ 10..10_000 => Self::mib(tenths) / 10,
            tenths => Self::mib((tenths + 5) / 10),
        }
    }

    fn tenths_of_mib(self) -> u64 {
        (self.fraction_of(Self::mib(1)) * 10.0).round() as u64
    }
}

/// A Kubernetes quantity for people to read: `4Gi`, `5171Mi`, `101.1Mi`.
impl fmt::Display for Bytes {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let tenths_of_mib = self.as_shown().tenths_of_mib();
        let text = match tenths_of_mib {
            _ if *self < Self::kib(1) => self.0.to_string(),
            0..10 => format!("{}Ki", self.0 >> 10),
            _ if !tenths_of_mib.is_multiple_of(10) => format!("{:.1}Mi", tenths_of_mib as f64 / 10.0),
            _ if tenths_of_mib.is_multiple_of(10 * 1024) => format!("{}Gi", tenths_of_mib / 10 / 1024),
            _ => format!("{}Mi", tenths_of_mib / 10),
        };
        f.pad(&text)
    }
}

impl Add for Bytes {
    type Output = Self;
    fn add(self, other: Self) -> Self {
        Self(self.0.saturating_add(other.0))
    }
}

impl Sub for Bytes {
    type Output = Self;
    fn sub(self, other: Self) -> Self {
        Self(self.0.saturating_sub(other.0))
    }
}

impl AddAssign for Bytes {
    fn add_assign(&mut self, other: Self) {
        *self = *self + other;
    }
}

impl SubAssign for Bytes {
    fn sub_assign(&mut self, other: Self) {
        *self = *self - other;
    }
}

impl Mul<usize> for Bytes {
    type Output = Self;
    fn mul(self, count: usize) -> Self {
        Self(self.0.saturating_mul(count as u64))
    }
}

/// One of `count` even parts, rounded down. Nothing, when there are no parts.
impl Div<usize> for Bytes {
    type Output = Self;
    fn div(self, count: usize) -> Self {
        Self(self.0.checked_div(count as u64).unwrap_or(0))
    }
}

impl Sum for Bytes {
    fn sum<I: Iterator<Item = Self>>(amounts: I) -> Self {
        amounts.fold(Self::ZERO, Add::add)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn amounts_read_as_people_write_them() {
        let shown =
            [0, 4096, 106_011_033, 99 << 20, 4 << 30, (4 << 30) - 3, 5_422_396_211].map(|n| Bytes(n).to_string());
        assert_eq!(shown, ["0", "4Ki", "101.1Mi", "99Mi", "4Gi", "4Gi", "5171Mi"]);
    }
}
