//! The scenarios. Each is set by what the papers report of their workloads, or by how one shared LRU cache fares on
//! it, never by how a strategy of ours does.

mod adverse;
mod recurring;
mod script;
mod shop;
mod usual;

use clap::ValueEnum;
use rand::SeedableRng;
use rand::rngs::SmallRng;

pub use self::script::Scenario;

#[derive(Clone, Copy, Debug, PartialEq, Eq, ValueEnum)]
pub enum ScenarioName {
    /// Four backends in turn lose capacity for twenty minutes
    Spikes,
    /// A small backend loses capacity steadily for fifty minutes
    Ramp,
    /// Four backends' capacities take a random step every twenty seconds
    Walk,
    /// Two classes of request, one of which gets a third more traffic
    Wikipedia,
    /// Spikes, beside a backend that is always slow and gains nothing from memory
    Uncacheable,
    /// Four backends are busiest at different times of a thirty-minute day
    Daily,
    /// Spikes whose number, backends, times and depths are drawn from the seed
    Random,
    /// Four backends in turn get slower, though nothing queues
    NoQueue,
    /// Spikes, where each backend has a pool of workers and a miss holds one throughout
    Workers,
    /// Spikes, two of them on a backend that loops over more keys than its cache holds
    Cliff,
    /// Spikes, with keys that expire after ten minutes
    Expiry,
    /// Spikes, while a quarter of the popular keys change every seven minutes
    Shift,
    /// Spikes, seen through Prometheus's default buckets and a scrape every 30 s
    Coarse,
    /// Spikes, with tailcache installed as they begin, on caches of uneven sizes
    Uneven,
    /// A small shop whose caches were sized by guess, in 480Mi. Two databases slow down, one right after the other
    Shop,
    /// The same shop with its budget cut to 320Mi. Here `static` is a careful split by hand
    ShopTight,
    /// The same shop, where the largest cache is full of keys that were read once
    DeadKeys,
    /// The same shop for six hours in which nothing goes wrong
    Calm,
    /// Every request waits for a backend, so that the median is half of P99. Two rarer backends slow down in turn
    AllWait,
    /// Spikes, twice at each of two backends
    Recurring,
    /// The shop, with its incidents twice
    ShopTwice,
    /// The same in 320Mi
    ShopTightTwice,
    /// Eight incidents among four backends that are alike, in an order that is drawn from the seed
    Roaming,
    /// One of those four loses capacity for good, and six hours pass
    Lasting,
    /// The keys of a backend with slow misses no longer fit its cache, and six hours pass
    Outgrown,
}

impl Scenario {
    pub fn new(name: ScenarioName, seed: u64) -> Self {
        let rng = SmallRng::seed_from_u64(seed.rotate_left(32) ^ 0x5ce7a210);
        let scenario = match name {
            ScenarioName::Spikes => usual::spikes(),
            ScenarioName::Ramp => usual::ramp(),
            ScenarioName::Walk => usual::walk(rng),
            ScenarioName::Wikipedia => usual::wikipedia(),
            ScenarioName::Uncacheable => usual::uncacheable(),
            ScenarioName::Daily => usual::daily(),
            ScenarioName::Random => usual::random(rng),
            ScenarioName::NoQueue => adverse::no_queue(),
            ScenarioName::Workers => adverse::workers(),
            ScenarioName::Cliff => adverse::cliff(),
            ScenarioName::Expiry => adverse::expiry(),
            ScenarioName::Shift => adverse::shift(),
            ScenarioName::Coarse => adverse::coarse(),
            ScenarioName::Uneven => adverse::uneven(rng),
            ScenarioName::Shop => shop::shop(1),
            ScenarioName::ShopTight => shop::tight(1),
            ScenarioName::DeadKeys => shop::dead_keys(),
            ScenarioName::Calm => shop::calm(),
            ScenarioName::AllWait => shop::all_wait(),
            ScenarioName::Recurring => recurring::spikes(),
            ScenarioName::ShopTwice => shop::shop(2),
            ScenarioName::ShopTightTwice => shop::tight(2),
            ScenarioName::Roaming => recurring::roaming(rng),
            ScenarioName::Lasting => recurring::lasting(),
            ScenarioName::Outgrown => recurring::outgrown(),
        };
        Self { seed, ..scenario }
    }
}
