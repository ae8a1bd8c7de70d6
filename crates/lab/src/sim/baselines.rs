//! The dynamic baselines of the paper's section 5.1, in its improved, centralized forms.
//!
//! Each tries to make one figure equal across backends. They get figures of the last minute with no scrape lag.

use tailcache::internal::Bytes;

use super::activity::Activity;
use super::clock::WINDOW;
use super::settings::StrategyName;

/// One backend's recent past, as moving averages by tick.
#[derive(Clone, Copy, Default)]
pub struct Recent {
    lookups: f64,
    misses: f64,
    shadow_hits: f64,
}

impl Recent {
    pub fn update(&mut self, activity: &Activity) {
        let blend = |average: &mut f64, count: u64| *average += (count as f64 - *average) / WINDOW as f64;
        blend(&mut self.lookups, activity.hits() + activity.misses());
        blend(&mut self.misses, activity.misses());
        blend(&mut self.shadow_hits, activity.shadow_hits);
    }

    fn need(&self, strategy: StrategyName, activity: &Activity) -> f64 {
        match strategy {
            // Hits that a little more memory would have brought: equal slopes give the fewest misses overall.
            StrategyName::Cliffhanger => self.shadow_hits,
            StrategyName::Fair => self.misses / self.lookups.max(1.0),
            _ => {
                let mut queries = activity.miss_latencies.clone();
                queries.record(0.0, ((self.lookups - self.misses) * WINDOW as f64) as u32 * Activity::WEIGHT);
                queries.p99_ms()
            }
        }
    }
}

/// What to hand the tax out by. A backend gains while its need is above the average, so the needs even out.
pub fn claims(
    strategy: StrategyName,
    sharpness: f64,
    recent: &[Recent],
    activity: &[Activity],
    shares: &[Bytes],
) -> Vec<f64> {
    let needs = recent.iter().zip(activity).map(|(recent, activity)| recent.need(strategy, activity).powf(sharpness));
    let claims: Vec<f64> = needs.zip(shares).map(|(need, share)| need * share.0 as f64).collect();
    let total = claims.iter().sum::<f64>().max(f64::MIN_POSITIVE);
    claims.iter().map(|claim| claim / total).collect()
}
