//! Counting a Redis's memory by label. `SCAN` and `MEMORY USAGE` are no lookups, so this sample can be larger than a slice.

use std::time::Duration;

use tokio::time::{Instant, sleep_until};

use super::session::{SIZE, Session, figure};
use super::snapshot::Keyspace;
use super::walk::{BATCH, Batch, Chosen, PAUSE};
use crate::api::Bytes;
use crate::cache::sampler::{Failure, NoCurve};
use crate::model::groups::{Count, Naming};

const KEYS_A_SECOND: f64 = 3000.0;
/// The part of its time that a count is planned to take.
const SLACK: f64 = 0.85;
/// How often it makes sure that the tables are still fit to be listed.
const BETWEEN_CHECKS: Duration = Duration::from_secs(2);

pub async fn count(session: &mut Session, naming: &Naming, deadline: Instant) -> Result<Count, Failure> {
    let keyspace = fit_to_list(session).await?;
    let all_keys = keyspace.keys();
    let (began, mut count) = (Instant::now(), Count::default());
    let keys_a_second = KEYS_A_SECOND.min(BATCH as f64 / (3.0 * session.round_trip.as_secs_f64()));
    let planned = keys_a_second * (deadline - began).as_secs_f64() * SLACK;
    let (chosen, fraction) = Chosen::new(session, &keyspace, (planned / all_keys).min(1.0)).await?;

    let (mut walk, mut listed, mut checked) = (chosen.walk(&keyspace), 0.0, began);
    let stretches = walk.stretches();
    count.fraction = fraction;
    while let Some(Batch { database, names }) = walk.next(session).await? {
        for (name, size) in names.iter().zip(session.ask(database, SIZE, &names).await?) {
            // A key that has gone since it was listed has no size.
            if let Some(size) = figure(&size) {
                count.add(naming.label(name), Bytes(size.into()));
            }
        }
        listed += names.len() as f64;
        if Instant::now() >= deadline {
            // Databases and slots hold different kinds of keys, so some of them are no sample of all.
            if stretches > 1 {
                return Err(Failure::Passing(NoCurve::Disturbed));
            }
            count.fraction = (listed / all_keys).min(fraction);
            break;
        }
        sleep_until((began + Duration::from_secs_f64(listed / keys_a_second)).max(Instant::now() + PAUSE)).await;
        if checked.elapsed() > BETWEEN_CHECKS {
            fit_to_list(session).await?;
            checked = Instant::now();
        }
    }
    Ok(count)
}

async fn fit_to_list(session: &mut Session) -> Result<Keyspace, Failure> {
    let keyspace = session.report().await?.keyspace;
    if keyspace.is_sparse { Err(Failure::Passing(NoCurve::Disturbed)) } else { Ok(keyspace) }
}
