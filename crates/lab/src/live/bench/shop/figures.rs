//! What a run of the shop comes to.

use std::{iter, ops::Range, time::Duration};

use super::script::{ROUNDS, Script};
use crate::live::bench::figures::{Figure, figure};
use crate::live::demo::Status;
use crate::live::service::Log;
use crate::shop::{BACKENDS, INCIDENTS, TARGET};

const WINDOW: Duration = Duration::from_mins(1);

pub struct EndOfCalm {
    pub limits_mib: f64,
    pub status: Status,
}

pub fn results(script: Script, log: &Log) -> Vec<Figure> {
    let mut figures = Vec::new();
    for round in 0..ROUNDS {
        let violations = log.violation_percent(script.round(round), WINDOW, TARGET);
        figures.push(figure(format!("violations %, round {}", round + 1), violations));
        for incident in &INCIDENTS {
            let p99 = log.period(script.span(incident, round)).p99();
            figures.push(figure(format!("P99 ms, {} slow", BACKENDS[incident.backend].name), p99.map(millis)));
        }
    }
    figures.push(figure("timed out %", log.period(script.measured()).timeout_ratio().map(|ratio| 100.0 * ratio)));
    figures.push(figure("P99.9 ms in calm", log.period(script.first_calm()).p999().map(millis)));
    figures
}

/// The misses of the first calm, and of its end beside what tailcache then forecasts.
pub fn details(script: Script, log: &Log, EndOfCalm { limits_mib, status }: &EndOfCalm) -> Vec<Figure> {
    let misses = |span: Range<Duration>| {
        let period = log.period(span);
        BACKENDS.map(|backend| period.hit_ratio(backend.name).map(|hits| 100.0 - 100.0 * hits))
    };
    let in_calm = iter::zip(BACKENDS, misses(script.first_calm()));
    let mut figures: Vec<_> = in_calm.map(|(it, misses)| figure(format!("{} misses %", it.name), misses)).collect();

    let projected_latency = status.objectives.first().and_then(|it| it.projected_latency.as_deref());
    figures.push(figure("limits at the end of the calm, MiB", *limits_mib));
    figures.push(figure("P99 ms then", log.period(script.settled()).p99().map(millis)));
    figures.push(figure("forecast", projected_latency.and_then(|it| it.strip_suffix("ms")?.parse::<f64>().ok())));
    for (index, misses) in misses(script.settled()).into_iter().enumerate() {
        figures.push(figure(format!("{} misses % then", BACKENDS[index].name), misses));
        figures
            .push(figure("forecast", status.backends.get(index).and_then(|it| Some(100.0 * it.projected_miss_ratio?))));
    }
    figures
}

fn millis(time: Duration) -> f64 {
    1000.0 * time.as_secs_f64()
}
