//! A watched set of objects, cut down to what we use of each.

use std::collections::BTreeMap;
use std::fmt::Debug;
use std::sync::Arc;

use futures::StreamExt;
use futures::stream::select_all;
use kube::runtime::WatchStreamExt;
use kube::runtime::watcher::{self, Event};
use kube::{Api, Resource, ResourceExt};
use serde::de::DeserializeOwned;
use tokio::sync::watch;
use tokio::task::JoinSet;
use tracing::warn;

/// The watch ends when this is dropped.
pub struct Mirror<T> {
    pub view: watch::Receiver<View<T>>,
    _watch: JoinSet<()>,
}

pub struct View<T> {
    /// For each watch, its objects by UID, once it has listed them all.
    sources: Vec<Option<BTreeMap<String, Arc<T>>>>,
    pub last_error: Option<String>,
}

impl<T> View<T> {
    pub fn is_complete(&self) -> bool {
        self.sources.iter().all(Option::is_some)
    }

    pub fn contains(&self, uid: &str) -> bool {
        self.sources.iter().flatten().any(|items| items.contains_key(uid))
    }

    pub fn items(&self) -> impl Iterator<Item = &Arc<T>> {
        self.sources.iter().flatten().flat_map(BTreeMap::values)
    }
}

impl<T: Send + Sync + 'static> Mirror<T> {
    /// Keeps what `slim` makes of each object, and leaves out those that it makes nothing of.
    pub fn start<K>(apis: Vec<Api<K>>, config: watcher::Config, slim: impl Fn(K) -> Option<T> + Send + 'static) -> Self
    where
        K: Resource + Clone + DeserializeOwned + Debug + Send + 'static,
    {
        let (sender, view) = watch::channel(View { sources: apis.iter().map(|_| None).collect(), last_error: None });
        // A relist is gathered aside, so that no reader sees half of one.
        let mut relists: Vec<BTreeMap<String, Arc<T>>> = apis.iter().map(|_| BTreeMap::new()).collect();
        let urls: Vec<String> = apis.iter().map(|api| api.resource_url().to_owned()).collect();
        // A page is held whole while it is read, and the allocator keeps what that took.
        let config = config.page_size(25);
        let mut events = select_all(apis.into_iter().enumerate().map(|(source, api)| {
            watcher::watcher(api, config.clone()).default_backoff().map(move |event| (source, event)).boxed()
        }));

        let mut watch = JoinSet::new();
        watch.spawn(async move {
            while let Some((source, event)) = events.next().await {
                let update = |uid: Option<String>, item: Option<T>, items: &mut BTreeMap<String, Arc<T>>| match item {
                    Some(item) => items.insert(uid.unwrap_or_default(), Arc::new(item)),
                    None => items.remove(&uid.unwrap_or_default()),
                };
                let publish = |uid, item| {
                    sender.send_modify(|view| drop(update(uid, item, view.sources[source].get_or_insert_default())));
                };
                match event {
                    Ok(Event::Init) => relists[source].clear(),
                    Ok(Event::InitApply(object)) => drop(update(object.uid(), slim(object), &mut relists[source])),
                    Ok(Event::InitDone) => {
                        sender.send_modify(|view| view.sources[source] = Some(std::mem::take(&mut relists[source])));
                    }
                    Ok(Event::Apply(object)) => publish(object.uid(), slim(object)),
                    Ok(Event::Delete(object)) => publish(object.uid(), None),
                    Err(error) => {
                        warn!(%error, url = urls[source], "a watch failed; retrying");
                        sender.send_modify(|view| view.last_error = Some(error.to_string()));
                    }
                }
            }
        });
        Self { view, _watch: watch }
    }
}
