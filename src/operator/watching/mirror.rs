//! A watched set of objects, cut down to what we use of each.

use std::collections::BTreeMap;
use std::fmt::Debug;
use std::mem;
use std::pin::pin;
use std::sync::Arc;
use std::time::Duration;

use axum::http::StatusCode;
use backon::{BackoffBuilder, ExponentialBuilder};
use futures::StreamExt;
use kube::runtime::watcher::{self, Event};
use kube::{Api, Resource, ResourceExt};
use serde::de::DeserializeOwned;
use tokio::sync::watch;
use tokio::task::JoinSet;
use tokio::time::{Instant, sleep, timeout};
use tracing::{info, warn};

/// A watch is renewed this often, which also replaces a connection that has gone silent.
const RENEWAL: Duration = Duration::from_secs(60);
/// A new watch that has not been refused within this time is taken to work.
const TIME_TO_FAIL: Duration = Duration::from_secs(1);
const RETRIES: ExponentialBuilder = ExponentialBuilder::new()
    .with_min_delay(Duration::from_millis(200))
    .with_max_delay(Duration::from_secs(8))
    .with_jitter()
    .without_max_times();

/// The watches end when this is dropped.
pub struct Mirror<T> {
    pub view: watch::Receiver<View<T>>,
    _watches: JoinSet<()>,
}

/// One source for each watch.
pub struct View<T>(Vec<Source<T>>);

struct Source<T> {
    /// Once they have all been listed.
    items: Option<Items<T>>,
    /// Why they may be out of date. It stands until they have been listed anew, and are being watched.
    failure: Option<String>,
}

/// By UID.
type Items<T> = BTreeMap<String, Arc<T>>;

impl<T> View<T> {
    pub fn is_complete(&self) -> bool {
        self.0.iter().all(|source| source.items.is_some())
    }

    pub fn failure(&self) -> Option<&str> {
        self.0.iter().find_map(|source| source.failure.as_deref())
    }

    pub fn contains(&self, uid: &str) -> bool {
        self.0.iter().flat_map(|source| &source.items).any(|items| items.contains_key(uid))
    }

    pub fn items(&self) -> impl Iterator<Item = &Arc<T>> {
        self.0.iter().flat_map(|source| &source.items).flat_map(BTreeMap::values)
    }
}

impl<T: Send + Sync + 'static> Mirror<T> {
    /// Keeps what `slim` makes of each object, and leaves out those that it makes nothing of.
    pub fn start<K, F>(apis: Vec<Api<K>>, config: watcher::Config, slim: F) -> Self
    where
        K: Resource + Clone + DeserializeOwned + Debug + Send + 'static,
        F: Fn(K) -> Option<T> + Clone + Send + Sync + 'static,
    {
        let (sender, view) = watch::channel(View(apis.iter().map(|_| Source { items: None, failure: None }).collect()));
        // A page is held whole while it is read, and the allocator keeps what that took.
        let config = config.page_size(25).timeout(RENEWAL.as_secs() as u32);
        let mut watches = JoinSet::new();
        for (source, api) in apis.into_iter().enumerate() {
            watches
                .spawn(Watch { api, config: config.clone(), slim: slim.clone(), view: sender.clone(), source }.run());
        }
        Self { view, _watches: watches }
    }
}

struct Watch<K, T, F> {
    api: Api<K>,
    config: watcher::Config,
    slim: F,
    view: watch::Sender<View<T>>,
    source: usize,
}

impl<K, T, F> Watch<K, T, F>
where
    K: Resource + Clone + DeserializeOwned + Debug + Send + 'static,
    F: Fn(K) -> Option<T>,
{
    /// Starts over after any failure. A watch that is merely resumed gives no sign that it works again.
    async fn run(self) {
        let mut delays = RETRIES.build();
        loop {
            let began = Instant::now();
            let Some(error) = self.until_failure().await else { return };
            if has_expired(&error) {
                info!(%error, url = self.api.resource_url(), "a watch expired; listing again");
            } else {
                warn!(%error, url = self.api.resource_url(), "a watch failed; retrying");
                self.change(|source| source.failure = Some(error.to_string()));
            }
            if began.elapsed() > RENEWAL {
                delays = RETRIES.build();
            }
            sleep(delays.next().unwrap_or_default()).await;
        }
    }

    async fn until_failure(&self) -> Option<watcher::Error> {
        // A list is gathered aside, so that no reader sees half of one.
        let mut listed = Items::new();
        let mut events = pin!(watcher::watcher(self.api.clone(), self.config.clone()).peekable());
        loop {
            match events.next().await? {
                Ok(Event::Init) => listed.clear(),
                Ok(Event::InitApply(object)) => self.put(object, &mut listed),
                Ok(Event::InitDone) => {
                    self.change(|source| source.items = Some(mem::take(&mut listed)));
                    // Listing may work where watching does not.
                    if !matches!(timeout(TIME_TO_FAIL, events.as_mut().peek()).await, Ok(Some(Err(_)))) {
                        self.view.send_if_modified(|view| view.0[self.source].failure.take().is_some());
                    }
                }
                Ok(Event::Apply(object)) => {
                    self.change(|source| self.put(object, source.items.get_or_insert_default()))
                }
                Ok(Event::Delete(object)) => {
                    self.change(|source| _ = source.items.get_or_insert_default().remove(&uid(&object)));
                }
                Err(error) => return Some(error),
            }
        }
    }

    fn put(&self, object: K, items: &mut Items<T>) {
        let uid = uid(&object);
        match (self.slim)(object) {
            Some(item) => items.insert(uid, Arc::new(item)),
            None => items.remove(&uid),
        };
    }

    fn change(&self, change: impl FnOnce(&mut Source<T>)) {
        self.view.send_modify(|view| change(&mut view.0[self.source]));
    }
}

/// The API server no longer has the history to resume from. That is routine, and asks only for a new list.
fn has_expired(error: &watcher::Error) -> bool {
    matches!(error, watcher::Error::WatchError(status) if status.code == StatusCode::GONE)
}

fn uid(object: &impl Resource) -> String {
    object.uid().unwrap_or_default()
}
