//! Which of a policy's caches an exporter's series is of.

use std::collections::{BTreeMap, BTreeSet};

use k8s_openapi::apimachinery::pkg::apis::meta::v1::LabelSelector;

use crate::api::{Action, Location, Policy};
use crate::discover::likeness::closest;
use crate::hosts;
use crate::signal::owner::Level;
use crate::signal::reply::{Sample, clip};

/// Labels that may hold a cache's address,
pub const ADDRESSES: [&str; 4] = ["instance", "addr", "target", "server"];
/// and those that may be named after it.
const NAMES: [&str; 10] = ["backend", "cache", "alias", "addr", "target", "service", "app", "job", "pod", "instance"];

/// The servers of one backend, or those that several share.
pub struct CacheGroup<'a> {
    pub name: String,
    pub backends: Vec<usize>,
    location: &'a Location,
    /// Where the series that could be its own are from, each with the best evidence of any of them.
    candidates: BTreeMap<Site, Evidence>,
}

/// Why a series is taken for a cache's, from the weakest on. Those with less evidence than others are of a neighbour, or
/// of a second scrape.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Evidence {
    SimilarName,
    /// An exporter beside its cache is scraped on another port.
    Host,
    Name,
    PodLabels,
    Address,
}

/// As far as the labels say.
#[derive(Clone, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct Site {
    pub cluster: Option<String>,
    pub namespace: Option<String>,
}

pub struct Caches<'a> {
    pub groups: Vec<CacheGroup<'a>>,
    /// That of the policy and its service.
    home: Site,
}

impl Site {
    /// An exporter with many targets is in a namespace of its own, so a Service's address tells more than its labels.
    fn of(series: &Sample, home: &Self) -> Self {
        let by_address = addresses(series).find_map(|(host, _)| match host.split('.').collect::<Vec<_>>()[..] {
            [.., _, namespace, "svc"] | [.., _, namespace, "svc", _, _] => Some(namespace),
            [_, namespace] if home.namespace.as_deref() == Some(namespace) => Some(namespace),
            _ => None,
        });
        let named = |level: Level| level.of(series).map(|(_, name)| name);
        let [cluster, namespace] = [named(Level::Cluster), by_address.or(named(Level::Namespace))];
        Self { cluster: cluster.map(str::to_owned), namespace: namespace.map(str::to_owned) }
    }

    fn describe(&self) -> String {
        let parts = [("cluster", &self.cluster), ("namespace", &self.namespace)];
        let parts = parts.iter().filter_map(|(level, name)| Some(format!("{level} {:?}", clip(name.as_ref()?, 63))));
        Some(parts.collect::<Vec<_>>().join(" and ")).filter(|text| !text.is_empty()).unwrap_or("no namespace".into())
    }
}

fn differ(one: &Option<String>, other: &Option<String>) -> bool {
    one.is_some() && other.is_some() && one != other
}

impl<'a> Caches<'a> {
    pub fn new(policy: &'a Policy, home: Site) -> Self {
        let mut groups = Vec::<CacheGroup>::new();
        for (index, backend) in policy.backends.iter().enumerate() {
            let (location, is_shared) = (&backend.location, matches!(policy.action, Action::Steer(_)));
            match groups.iter_mut().find(|group| is_shared && group.location == location) {
                Some(group) => group.backends.push(index),
                None => {
                    let name = if is_shared { shared_name(location) } else { backend.name.clone() };
                    groups.push(CacheGroup { name, backends: vec![index], location, candidates: BTreeMap::new() });
                }
            }
        }
        Self { groups, home }
    }

    /// Show it every series once, before asking for the [`owner`](Self::owner) of any.
    pub fn consider(&mut self, series: &Sample) {
        if let Some((group, evidence)) = self.likeliest(series) {
            let best = self.groups[group].candidates.entry(Site::of(series, &self.home)).or_insert(evidence);
            *best = evidence.max(*best);
        }
    }

    pub fn owner(&self, series: &Sample) -> Option<usize> {
        let (index, evidence) = self.likeliest(series)?;
        let (group, sites) = (&self.groups[index], self.sites(&self.groups[index])?);
        let is_best = sites.iter().all(|site| group.candidates[site] <= evidence);
        (is_best && sites.contains(&Site::of(series, &self.home))).then_some(index)
    }

    /// A sentence for each group that has candidates, of which none is sure to be its own.
    pub fn doubts(&self) -> impl Iterator<Item = String> {
        self.groups.iter().filter(|group| !group.candidates.is_empty() && self.sites(group).is_none()).map(|group| {
            format!(
                "The exporters' figures for {} are left out. Such a cache is in {}, and it is not known that this is the \
                 policy's. Choose its namespace with -n, and its cluster with the objective's matchLabels.",
                group.name,
                group.candidates.keys().take(5).map(Site::describe).collect::<Vec<_>>().join(", and in ")
            )
        })
    }

    /// Those of its candidates that are its own. Two scrapes of one cache may differ in which labels they have.
    fn sites(&self, group: &CacheGroup) -> Option<BTreeSet<Site>> {
        let home = &self.home;
        let here = || group.candidates.iter().filter(|(site, _)| !differ(&site.cluster, &home.cluster));
        let mut sites: BTreeSet<&Site> =
            here().map(|it| it.0).filter(|it| !differ(&it.namespace, &home.namespace)).collect();
        if sites.is_empty() {
            sites.extend(here().filter(|(_, it)| matches!(it, Evidence::Host | Evidence::Address)).map(|it| it.0));
        }
        let is_apart =
            |one: &Site, other: &Site| differ(&one.cluster, &other.cluster) || differ(&one.namespace, &other.namespace);
        let is_one = sites.iter().all(|one| sites.iter().all(|other| !is_apart(one, other)));
        (is_one && !sites.is_empty()).then(|| sites.into_iter().cloned().collect())
    }

    fn likeliest(&self, series: &Sample) -> Option<(usize, Evidence)> {
        let only = |is_it: &dyn Fn(&CacheGroup) -> bool| {
            let mut found = (0..self.groups.len()).filter(|index| is_it(&self.groups[*index]));
            found.next().filter(|_| found.next().is_none())
        };
        let is_at = |location: &Location, any_port: bool| {
            let Location::Addresses(own) = location else { return false };
            let is_same = |(host, port): (&str, Option<u16>)| {
                own.iter().any(|it| it.host == host.trim_matches(['[', ']']) && (any_port || port == Some(it.port)))
            };
            addresses(series).any(is_same)
        };
        let carried = |key: &str| series.label(&key.replace(|c: char| !c.is_ascii_alphanumeric(), "_"));
        let has_labels = |location: &Location| {
            let wanted = pod_labels(location);
            !wanted.is_empty() && wanted.iter().all(|(key, value)| carried(key) == Some(value))
        };
        let is_of_other_pods = |group: usize| {
            let differs = |(key, value): (&String, &String)| {
                carried(key).is_some_and(|own| own != value && !own.contains("exporter"))
            };
            pod_labels(self.groups[group].location).iter().any(differs)
        };
        let own_names = || NAMES.iter().filter_map(|label| series.label(label)).map(without_scheme);
        let is_named = |group: &CacheGroup| own_names().any(|name| group.is_called(name));
        let names: Vec<&str> = self.groups.iter().map(|group| group.name.as_str()).collect();
        let namespace = self.home.namespace.as_deref().unwrap_or_default();
        let similar = own_names().find_map(|name| closest(&names, name, namespace));
        let found = [
            (only(&|it| is_at(it.location, false)), Evidence::Address),
            (only(&|it| has_labels(it.location)), Evidence::PodLabels),
            (only(&is_named), Evidence::Name),
            (
                only(&|it| is_at(it.location, true)).filter(|it| similar.is_none_or(|other| other == *it)),
                Evidence::Host,
            ),
            (similar.filter(|group| !is_of_other_pods(*group)), Evidence::SimilarName),
        ];
        found.into_iter().find_map(|(group, evidence)| Some((group?, evidence)))
    }
}

impl CacheGroup<'_> {
    /// By its backend's name, or by that of the Service in one of its addresses.
    fn is_called(&self, name: &str) -> bool {
        let addresses = if let Location::Addresses(addresses) = self.location { &addresses[..] } else { &[] };
        name == self.name || addresses.iter().any(|address| address.host.split('.').next() == Some(name))
    }
}

fn addresses(series: &Sample) -> impl Iterator<Item = (&str, Option<u16>)> {
    ADDRESSES.iter().filter_map(|label| Some(hosts::split_port(without_scheme(series.label(label)?))))
}

fn without_scheme(address: &str) -> &str {
    address.rsplit('/').next().unwrap_or(address)
}

fn pod_labels(location: &Location) -> BTreeMap<String, String> {
    let Location::Pods { selector, .. } = location else { return BTreeMap::new() };
    LabelSelector::from(selector.clone()).match_labels.unwrap_or_default()
}

/// Servers that backends share are named by their address, or after their pods' labels.
fn shared_name(location: &Location) -> String {
    match location {
        Location::Addresses(addresses) => addresses[0].to_string(),
        Location::Pods { selector, .. } => Some(pod_labels(location).into_values().collect::<Vec<_>>().join("-"))
            .filter(|name| !name.is_empty())
            .unwrap_or(selector.to_string()),
    }
}
