//! The traffic of Microsoft's OneRF, as far as the RobinHood paper describes it.
//!
//! Its Table 1 gives ten backends' request shares, batch sizes and fan-outs. Those shares add up to about one, while a
//! request that queries any backend queries five or more, so most requests query none. The rest are taken to be of two
//! kinds, narrow and wide, mixed so that every fan-out comes out right. The other ten backends are too small for the
//! table; they get the fan-out of its smallest.

use super::traffic::{Class, Demand, Traffic};

const REQUESTS_PER_SECOND: f64 = 1000.0;
const NARROW: f64 = 0.19;
const WIDE: f64 = 0.0275;

/// For each backend: the percentage of requests that query it, its batch size, how likely a wide request is to query
/// it, and the skew of its keys. Under one shared LRU cache the skews give backends 1, 5, 6 and 8 the middle of the
/// paper's hit ratios, and the others hit ratios spread over its range of 10% to 98%.
const BACKENDS: [(f64, f64, f64, f64); 20] = [
    (14.7, 15.4, 0.992, 1.057),
    (4.5, 32.3, 0.797, 0.937),
    (4.5, 25.7, 0.797, 0.904),
    (20.0, 1.6, 0.562, 1.097),
    (19.0, 1.9, 0.596, 0.895),
    (4.7, 14.5, 0.797, 0.651),
    (10.8, 2.0, 0.351, 0.953),
    (15.5, 1.0, 0.734, 1.491),
    (3.4, 2.0, 0.599, 0.948),
    (0.7, 2.5, 0.193, 0.889),
    (1.6, 1.0, 0.468, 1.385),
    (1.5, 1.0, 0.435, 0.665),
    (1.4, 1.0, 0.404, 1.235),
    (1.2, 1.0, 0.341, 0.794),
    (1.1, 1.0, 0.311, 1.151),
    (1.0, 1.0, 0.281, 0.883),
    (0.9, 1.0, 0.251, 1.085),
    (0.8, 1.0, 0.222, 0.961),
    (0.7, 1.0, 0.193, 1.031),
    (0.6, 1.0, 0.165, 1.105),
];

pub fn traffic() -> Traffic {
    let class = |fraction: f64, chances| Class { rates: vec![fraction * REQUESTS_PER_SECOND], chances };
    let narrow = BACKENDS.iter().map(|(percent, _, wide, _)| (percent / 100.0 - WIDE * wide) / NARROW).collect();
    let demands = BACKENDS.iter().enumerate().map(|(index, &(_, batch, _, skew))| {
        // A large backend's objects come to 21 GiB, so that none fits in the cache.
        Demand::steady(batch, if index < 10 { 1_000_000 } else { 400_000 }, skew)
    });
    Traffic {
        classes: vec![class(NARROW, narrow), class(WIDE, BACKENDS.iter().map(|backend| backend.2).collect())],
        demands: demands.collect(),
        idle_rate: (1.0 - NARROW - WIDE) * REQUESTS_PER_SECOND,
    }
}

#[cfg(test)]
mod tests {
    use crate::sim::{Batch, Source};

    #[test]
    fn requests_have_the_shape_of_table_one() {
        let traffic = super::traffic();
        let (mut generator, mut batch) = (traffic.generator(1), Batch::default());
        (0..100).for_each(|tick| generator.fill(tick, &mut batch));
        let all = batch.requests.len() as f64 + 100.0 * f64::from(batch.idle_requests);

        let table = [
            (14.7, 15.4, 5.6),
            (4.5, 32.3, 7.4),
            (4.5, 25.7, 7.4),
            (20.0, 1.6, 4.8),
            (19.0, 1.9, 4.9),
            (4.7, 14.5, 7.3),
            (10.8, 2.0, 5.3),
            (15.5, 1.0, 5.3),
            (3.4, 2.0, 7.5),
            (0.7, 2.5, 9.1),
        ];
        for (backend, (percent, batch_size, fan_out)) in (0..).zip(table) {
            let (mut requests, mut queries, mut backends) = (0.0, 0.0, 0.0);
            for (_, range) in &batch.requests {
                let batches = || batch.queries[range.clone()].chunk_by(|a, b| a.backend == b.backend);
                if let Some(own) = batches().find(|queries| queries[0].backend == backend) {
                    (requests, queries) = (requests + 1.0, queries + own.len() as f64);
                    backends += batches().count() as f64;
                }
            }
            let ratios =
                [100.0 * requests / all / percent, queries / requests / batch_size, backends / requests / fan_out];
            assert!(ratios.iter().all(|ratio: &f64| (ratio - 1.0).abs() < 0.05), "backend {}: {ratios:?}", backend + 1);
        }
    }
}
