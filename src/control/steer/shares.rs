//! Each backend's share of a shared Redis, moved by the same strategies as memory, and the cost that follows from it.

use crate::allocate::cost::Footing;
use crate::allocate::{self, Claim, Learner, Outlook, Part, Range, Usage, divide};
use crate::api::{Bytes, Policy, Strategy};
use crate::control::status::{ClassReport, Floor};
use crate::control::strategy;
use crate::signal::Signal;

/// The strategies divide memory. This much of it stands for all the shares.
const WHOLE: Bytes = Bytes(1 << 40);
/// Whatever the floor: a share of nothing could not be told from its cost.
const LEAST: Bytes = Bytes(1 << 24);

/// One backend's keys, over all its servers.
#[derive(Clone, Copy, Debug, Default)]
pub struct Keys {
    pub cost: Option<f64>,
    pub usage: Usage,
    /// Some server has the class, so `usage` means something.
    pub is_counted: bool,
    /// How many servers it has, if all of them can be steered.
    pub whole_servers: Option<usize>,
    /// Some server would take a cost for it.
    pub is_steerable: bool,
}

#[derive(Default)]
pub struct Shares {
    /// The policy that the rest was decided under. An edit starts again from the costs on the servers.
    policy: Option<Policy>,
    /// What the last step gave each backend, if it was also applied.
    applied: Option<Vec<ClassReport>>,
    /// Each with the number of servers that it has learnt from.
    learners: Vec<(Learner, usize)>,
}

impl Shares {
    pub fn plan(&mut self, policy: &Policy, signal: &Signal, keys: &[Keys]) -> Vec<ClassReport> {
        if self.policy.as_ref() != Some(policy) {
            *self =
                Self { policy: Some(policy.clone()), applied: None, learners: vec![Default::default(); keys.len()] };
        }
        for (backend, (learner, servers)) in self.learners.iter_mut().enumerate() {
            let Keys { usage, whole_servers, .. } = keys[backend];
            match whole_servers {
                None => learner.observe_part(usage, signal.smooth_blame[backend]),
                Some(now) => {
                    // What was learnt of other servers would mislead.
                    if std::mem::replace(servers, now) != now {
                        *learner = Learner::default();
                    }
                    learner.observe(usage, signal.smooth_blame[backend]);
                }
            }
        }
        let (fair, footings) = (by_weight(policy), footings(policy, keys));
        let start = self.applied.clone().unwrap_or_else(|| adopt(keys, &fair, &footings));

        let blame = signal.blame.as_deref().ok();
        let has_cause =
            policy.strategy == Strategy::Static || blame.is_some_and(|blame| blame.iter().any(|b| *b > 0.0));
        if policy.suspend || !has_cause || !keys.iter().any(|keys| keys.is_steerable) {
            return start
                .into_iter()
                .map(|class| ClassReport { projected: class.share, course: None, ..class })
                .collect();
        }

        let claims: Vec<Claim> = (0..keys.len())
            .map(|backend| {
                let share = WHOLE.scale(start[backend].share);
                // A share that no server acts on would only run ahead.
                let bounds = match keys[backend].is_steerable {
                    true => Range::new(floor(policy, fair[backend]), WHOLE),
                    false => Range::new(share, share),
                };
                Claim {
                    share,
                    bounds,
                    weight: fair[backend].0,
                    blame: blame.map_or(0.0, |blame| blame[backend]),
                    // A share that goes unused withholds no memory from the others, so none is held back for that.
                    can_use_more: true,
                    latency: signal.latencies[backend],
                    outlook: Outlook { used: share, fill_per_step: None, ..self.learners[backend].0.outlook() },
                }
            })
            .collect();
        let rule = strategy::rule(policy, signal);
        let shares = allocate::decide(WHOLE, &claims, rule);
        let projected = strategy::project(policy, WHOLE, &claims, rule);
        let mut courses = allocate::courses(WHOLE, &claims, rule).into_iter();

        let classes: Vec<ClassReport> = (shares.iter().zip(projected).zip(footings))
            .map(|((share, projected), footing)| {
                let share = share.fraction_of(WHOLE);
                ClassReport {
                    share,
                    projected: projected.fraction_of(WHOLE),
                    cost: footing.cost(share),
                    course: courses.next(),
                }
            })
            .collect();
        // The step that creates the classes cannot know what they hold. The next one starts from that.
        if policy.writes() && keys.iter().all(|keys| keys.is_counted || !keys.is_steerable) {
            self.applied = Some(classes.clone());
        }
        classes
    }
}

/// For each backend: whether its share can fall no further.
pub fn are_at_floors(policy: &Policy, classes: &[ClassReport]) -> Vec<bool> {
    let is_at_floor =
        |(class, fair): (&ClassReport, Bytes)| Floor::is_reached(WHOLE.scale(class.share), floor(policy, fair));
    classes.iter().zip(by_weight(policy)).map(is_at_floor).collect()
}

fn floor(policy: &Policy, fair: Bytes) -> Bytes {
    fair.scale(policy.floor).max(LEAST)
}

fn by_weight(policy: &Policy) -> Vec<Bytes> {
    let weights = || policy.backends.iter().map(|backend| backend.weight.unwrap_or(1.0));
    let total: f64 = weights().sum();
    divide(WHOLE, weights().map(|weight| Part::fraction(weight / total, Range::up_to(WHOLE))))
}

/// Under `Static` the weights alone set the costs, so that it is the way back to a Redis that favours nobody.
fn footings(policy: &Policy, keys: &[Keys]) -> Vec<Footing> {
    let total: Bytes = keys.iter().map(|keys| keys.usage.used).sum();
    let corrects = policy.strategy != Strategy::Static && total > Bytes::ZERO;
    let held = |class: &Keys| (corrects && class.is_counted).then(|| class.usage.used.fraction_of(total));
    keys.iter().map(|class| Footing { classes: keys.len(), held: held(class) }).collect()
}

/// The costs that the servers have, or else those of the weights, with the shares that they stand for.
fn adopt(keys: &[Keys], fair: &[Bytes], footings: &[Footing]) -> Vec<ClassReport> {
    let by_weight = |share: &Bytes| Footing { classes: keys.len(), held: None }.cost(share.fraction_of(WHOLE));
    let costs: Vec<f64> = keys.iter().zip(fair).map(|(class, fair)| class.cost.unwrap_or(by_weight(fair))).collect();
    let shares = || costs.iter().zip(footings).map(|(cost, footing)| footing.share(*cost));
    let total: f64 = shares().sum();
    let class = |(share, &cost): (f64, &f64)| ClassReport {
        share: share / total,
        projected: share / total,
        cost,
        course: None,
    };
    shares().zip(&costs).map(class).collect()
}
