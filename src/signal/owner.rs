//! Whose a series is: its cluster, namespace and service, under the labels that the usual ways of collecting give them.
//!
//! Those are kube-prometheus-stack, scraping by annotation, the OpenTelemetry Collector, Istio, Thanos and the managed stores.

use std::collections::BTreeSet;
use std::fmt;

use super::reply::{Sample, clip};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Level {
    Cluster,
    Namespace,
    Service,
}

/// These tell apart the scrapes of one target: by two jobs, or by two replicas of Prometheus.
pub const SCRAPERS: [&str; 6] = ["job", "endpoint", "service", "prometheus", "prometheus_replica", "replica"];

impl Level {
    pub const ALL: [Self; 3] = [Self::Cluster, Self::Namespace, Self::Service];

    /// The first that a series has counts. A series that came through a Collector has that Collector's `namespace` and
    /// `job`, and its own under other names.
    pub const fn labels(self) -> &'static [&'static str] {
        match self {
            Self::Cluster => &["k8s_cluster_name", "cluster", "cluster_name", "kubernetes_cluster"],
            Self::Namespace => {
                &["k8s_namespace_name", "exported_namespace", "namespace", "kubernetes_namespace", "service_namespace"]
            }
            Self::Service => &["service_name", "exported_job", "application", "service", "job"],
        }
    }

    /// Those of every level.
    pub fn all_labels() -> impl Iterator<Item = &'static str> {
        Self::ALL.into_iter().flat_map(Self::labels).copied()
    }

    /// The label that says so, and its value.
    pub fn of(self, series: &Sample) -> Option<(&'static str, &str)> {
        self.labels().iter().find_map(|label| Some((*label, series.label(label).filter(|value| !value.is_empty())?)))
    }
}

impl fmt::Display for Level {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Cluster => "cluster",
            Self::Namespace => "namespace",
            Self::Service => "service",
        })
    }
}

/// The owners of a histogram's series.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Owners {
    /// By level: each name, with the label that has it.
    names: [BTreeSet<(String, &'static str)>; 3],
}

/// Series of more than one owner, which would be added up.
#[derive(Clone, Debug, PartialEq)]
pub struct Mixture {
    pub level: Level,
    label: &'static str,
    names: Vec<String>,
}

impl Owners {
    /// Where a target `is_scraped_twice`, its two jobs are one service.
    pub fn add(&mut self, series: &Sample, is_scraped_twice: bool) {
        for level in Level::ALL {
            let owner = level.of(series).filter(|(label, _)| !is_scraped_twice || !SCRAPERS.contains(label));
            self.names[level as usize].extend(owner.map(|(label, name)| (name.to_owned(), label)));
        }
    }

    /// The label and the name of the only one at this level.
    pub fn only(&self, level: Level) -> Option<(&'static str, &str)> {
        let (name, label) = self.names[level as usize].first().filter(|_| self.mixture_at(level).is_none())?;
        Some((label, name))
    }

    /// The widest.
    pub fn mixture(&self) -> Option<Mixture> {
        Level::ALL.into_iter().find_map(|level| self.mixture_at(level))
    }

    fn mixture_at(&self, level: Level) -> Option<Mixture> {
        let owners = &self.names[level as usize];
        let mut names: Vec<String> = owners.iter().map(|(name, _)| name.clone()).collect();
        names.dedup();
        let (_, label) = owners.first().filter(|_| names.len() > 1)?;
        Some(Mixture { level, label, names })
    }
}

impl fmt::Display for Mixture {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        const NAMES_SHOWN: usize = 5;
        let Self { level, label, names } = self;
        let shown: Vec<String> = names.iter().take(NAMES_SHOWN).map(|name| format!("{:?}", clip(name, 63))).collect();
        let more = if names.len() > NAMES_SHOWN { " and others" } else { "" };
        write!(
            f,
            "has series of more than one {level}: {}{more}; choose one with the label {label} in matchLabels",
            shown.join(", ")
        )
    }
}

#[cfg(test)]
mod tests {
    use std::sync::Arc;

    use super::*;
    use crate::signal::reply::Value;

    fn mixture(series: &[&[(&str, &str)]], is_scraped_twice: bool) -> Option<String> {
        let mut owners = Owners::default();
        for labels in series {
            let labels = Arc::new(labels.iter().map(|(name, value)| (name.to_string(), value.to_string())).collect());
            owners.add(&Sample { labels, time: 0, value: Value::Number(1.0) }, is_scraped_twice);
        }
        owners.mixture().map(|mixture| mixture.to_string())
    }

    #[test]
    fn one_target_under_two_jobs_and_two_spellings_has_one_owner() {
        let twice: [&[_]; 2] =
            [&[("job", "a"), ("namespace", "shop")], &[("job", "b"), ("kubernetes_namespace", "shop")]];
        assert_eq!(mixture(&twice, true), None);
        assert!(mixture(&twice, false).unwrap().contains("more than one service"));
    }

    #[test]
    fn collectors_own_labels_do_not_hide_those_of_its_senders() {
        let sender = |job| [("job", "collector"), ("namespace", "monitoring"), ("exported_job", job)];
        let said = mixture(&[&sender("cart"), &sender("shop")], true).unwrap();
        assert!(said.ends_with(r#""cart", "shop"; choose one with the label exported_job in matchLabels"#), "{said}");
    }
}
