//! Drafting a policy from the cache pods of a namespace and the histograms in Prometheus.

mod blame;
mod conventions;
mod draft;
mod histograms;
mod labelled;
mod pairs;
mod series;
#[cfg(test)]
mod tests;

pub use self::draft::Draft;
pub use self::histograms::Search;
