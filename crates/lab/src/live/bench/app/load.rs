//! Playing a script against the wiki, and recording what its readers see.

use std::{collections::HashMap, net::SocketAddr, time::Duration};

use anyhow::Result;
use futures::{
    StreamExt, TryStreamExt,
    future::try_join_all,
    stream::{self, FuturesUnordered},
};
use tailcache_harness::http_client;
use tokio::time::{Instant, sleep_until};

use super::browser::Browser;
use super::script::{DELAY, INCIDENTS, RUN, Script, USERS, View};
use super::setup::BACKENDS;
use super::wiki::Wiki;
use crate::live::service::{Answer, Log, Metrics, Outcome};

pub struct Load {
    script: Script,
    reader: Browser,
    users: Vec<Browser>,
    pub metrics: Metrics,
}

pub struct Record {
    /// A view of a usual page has one answer, which is a miss if the page was parsed again.
    pub views: Log,
    pub logins_lost: usize,
}

impl Load {
    /// Returns once the caches are warm and the users have logged in.
    pub async fn prepare(script: Script, site: SocketAddr) -> Result<Self> {
        let client = http_client()?;
        let reader = Browser::new(&client, site);
        let views = stream::iter(&script.warm_up).map(|&page| reader.view(page));
        views.buffer_unordered(2).try_for_each(async |_| Ok(())).await?;
        let mut users: Vec<_> = (0..USERS).map(|_| Browser::new(&client, site)).collect();
        for user in &mut users {
            user.log_in().await?;
        }
        Ok(Self { script, reader, users, metrics: Metrics::serve(BACKENDS.into_iter()).await? })
    }

    pub async fn run(self, wiki: &Wiki) -> Result<Record> {
        let (Self { script, reader, users, metrics }, start, log) = (self, Instant::now(), Log::default());
        // Each view is sent at its own time, however slow the others are.
        let view = async |view: View| {
            sleep_until(start + view.at).await;
            let waits = reader.view(view.page).await?;
            let latency = start.elapsed().saturating_sub(view.at);
            metrics.observe(latency, blocking_backend(latency, &waits));
            let answer = if waits.contains_key(BACKENDS[0]) { Answer::Miss } else { Answer::Hit };
            let answers = if view.is_of_the_flood() { Vec::new() } else { vec![(BACKENDS[0], answer)] };
            log.push(Outcome { finished: start.elapsed(), latency, answers });
            anyhow::Ok(())
        };
        let views = script.views.into_iter().map(view).collect::<FuturesUnordered<_>>().try_collect::<()>();
        let logins = users.into_iter().zip(script.returns).map(|(user, times)| stays_logged_in(user, times, start));
        let ((), (), kept) = tokio::try_join!(views, cause_incidents(wiki, start), try_join_all(logins))?;
        Ok(Record { views: log, logins_lost: kept.into_iter().filter(|is_kept| !is_kept).count() })
    }
}

async fn cause_incidents(wiki: &Wiki, start: Instant) -> Result<()> {
    for incident in INCIDENTS {
        sleep_until(start + incident.start).await;
        wiki.set_delay(DELAY).await?;
        sleep_until(start + incident.end).await;
        wiki.set_delay(Duration::ZERO).await?;
    }
    Ok(())
}

async fn stays_logged_in(mut user: Browser, returns: Vec<Duration>, start: Instant) -> Result<bool> {
    for at in returns.into_iter().chain([RUN.end]) {
        sleep_until(start + at).await;
        if !user.is_logged_in().await? {
            return Ok(false);
        }
    }
    Ok(true)
}

/// As docs/signal.md describes: the longest wait, unless the request's own work took longer. A wait for the parser cache
/// includes those for the objects that the page is parsed from.
fn blocking_backend(latency: Duration, waits: &HashMap<String, Duration>) -> Option<&'static str> {
    let waits = BACKENDS.into_iter().filter_map(|backend| Some((*waits.get(backend)?, backend)));
    waits.max().filter(|(wait, _)| *wait > latency / 2).map(|(_, backend)| backend)
}
