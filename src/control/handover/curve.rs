//! A backend's miss curve, as the status stores it.

use k8s_openapi::apimachinery::pkg::apis::meta::v1::Time;
use k8s_openapi::jiff::Timestamp;

use crate::api::{Bytes, MissCurveStatus, Quantity};
use crate::model::curve::{Estimate, MissModel};

/// For the backend's primaries in one budget.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Curve {
    pub model: MissModel,
    pub measured: Timestamp,
}

impl Curve {
    /// `None` if it has been edited into something else.
    pub fn load(status: &MissCurveStatus) -> Option<Self> {
        let points: Vec<_> = status.points.iter().map(|text| point(text)).collect::<Option<_>>()?;
        let model = MissModel {
            points: points.try_into().ok()?,
            measured_up_to: status.measured_up_to.bytes().ok()?,
            needed: status.needed.bytes().ok()?,
        };
        model.points.is_sorted_by_key(|point| point.0).then_some(Self { model, measured: status.time.0 })
    }

    pub fn save(&self) -> MissCurveStatus {
        let point =
            |(memory, Estimate { low, likely, high }): (Bytes, _)| format!("{memory} {likely:.4} {low:.4} {high:.4}");
        MissCurveStatus {
            time: Time(self.measured),
            needed: self.model.needed.round_up(Bytes::mib(1)).into(),
            measured_up_to: self.model.measured_up_to.into(),
            points: self.model.points.map(point).into(),
        }
    }
}

fn point(text: &str) -> Option<(Bytes, Estimate)> {
    let [memory, likely, low, high] = text.split(' ').collect::<Vec<_>>()[..] else { return None };
    let ratio = |text: &str| text.parse().ok().filter(|ratio| (0.0..=1.0).contains(ratio));
    let estimate = Estimate { low: ratio(low)?, likely: ratio(likely)?, high: ratio(high)? };
    Some((Quantity(memory.to_owned()).bytes().ok()?, estimate))
}
