//! The report of a step that resizes caches: their state after it, and what the plans say.

use super::budget::{BackendPlan, BudgetPlan, Cap, Group};
use super::cache_state::{LastSeen, Managed, Size};
use super::eligibility::{Eligibility, is_replica};
use super::history::History;
use super::plan::forecast;
use super::resident::MEMCACHED_CURE;
use crate::api::{Backend, Budget, Bytes, Mode, Policy, Problem, Reason};
use crate::control::status::{BackendReport, CacheReport, Floor, FloorCause, LimitsReport, Need, Report, summarize};
use crate::signal::Signal;

pub fn report<C>(
    policy: &Policy,
    budget: Budget,
    signal: &Signal,
    plans: &[BudgetPlan],
    caches: &[(&Managed<C>, Eligibility)],
    history: &History,
) -> Report {
    let mut by_backend: Vec<Vec<_>> = policy.backends.iter().map(|_| Vec::new()).collect();
    caches.iter().for_each(|(cache, eligibility)| by_backend[cache.discovered.backend].push((*cache, eligibility)));

    let (mut backends, mut needs) = (Vec::new(), Vec::new());
    for (index, (spec, caches)) in policy.backends.iter().zip(&by_backend).enumerate() {
        let plans: Vec<&BackendPlan> = plans.iter().map(|plan| &plan.backends[index]).collect();
        backends.push(backend(policy, spec, &plans, caches, history));
        if spec.resizes_pods() {
            let initial = history.initial.of(&spec.name).map_or(Bytes::ZERO, |initial| initial.limits / caches.len());
            needs.extend(caches.iter().filter_map(|&(cache, eligibility)| {
                let need = need(cache, eligibility, &spec.name, initial.min(budget.memory), history)?;
                Some((cache.discovered.id.clone(), need))
            }));
        }
    }

    let of_budgets = plans.iter().filter_map(|plan| plan.problem.clone());
    let (stalls, mut holds): (Vec<_>, Vec<_>) = of_budgets.partition(|problem| problem.reason.needs_a_person());
    holds.extend(backends.iter().flat_map(|backend| backend.holds.iter().cloned()));
    holds.extend(caches.iter().filter_map(|(cache, _)| pod_problem(cache)));
    let states = stalls.into_iter().min().into_iter().chain(delay(plans));
    let mut report = Report {
        budget: Some(budget.memory * plans.len()),
        // A few bytes are lost to rounding.
        unallocated: Some(plans.iter().map(|plan| (budget.memory - plan.shares()).round_down(Bytes::kib(1))).sum()),
        needs: needs.into_iter().collect(),
        ..Report::new(policy, signal, backends, states, &holds)
    };
    for (backend, caches) in report.backends.iter_mut().zip(&by_backend) {
        backend.add_remarks(&caches.iter().filter_map(|(cache, _)| keeps_freed_memory(cache)).collect::<Vec<_>>());
    }
    report
}

fn backend<C>(
    policy: &Policy,
    spec: &Backend,
    plans: &[&BackendPlan],
    caches: &[(&Managed<C>, &Eligibility)],
    history: &History,
) -> BackendReport {
    let mut report = BackendReport { used: Some(Bytes::ZERO), caches: caches.len(), ..BackendReport::default() };
    let (initial, mut restart) = (history.initial.of(&spec.name), history.restart(&spec.name));
    if !spec.resizes_pods() {
        // Nothing depends on it, and each change would be a write of the status.
        restart.snapshot = Bytes::ZERO;
    }
    let mut limits = LimitsReport { initial, restart, ..LimitsReport::default() };
    for plan in plans {
        // Where limits are written, they count as they are, which may not be as planned.
        let planned = if !plan.has_caches() {
            plan.share
        } else if policy.writes() {
            plan.limits()
        } else {
            forecast(plan)
        };
        limits.allocated += plan.unread();
        limits.target += planned;
        limits.projected += plan.projected.unwrap_or(planned);
    }
    for &(cache, eligibility) in caches {
        count(cache, &mut report, &mut limits);
        match eligibility {
            Eligibility::Movable => report.ready_caches += 1,
            Eligibility::Waiting => {}
            Eligibility::Held(problem) => report.holds.push(problem.clone()),
        }
    }
    limits.target = limits.target + limits.grown - limits.shrunk;

    let pod_problems: Vec<Problem> = caches.iter().filter_map(|(cache, _)| pod_problem(cache)).collect();
    let cap = plans.iter().filter_map(|plan| plan.cap).min().map(explain);
    // Budgets may differ, and a loan or a failed write may outweigh what the strategy did.
    let courses = plans.iter().filter_map(|plan| plan.course);
    let course =
        courses.filter(|course| course.agrees_with(limits.allocated.as_shown(), limits.target.as_shown())).min();
    let waiting =
        (report.ready_caches < report.caches).then_some("a terminating pod keeps its memory until it is gone");
    let message = (summarize(pod_problems.iter()).map(|problem| problem.message))
        .or_else(|| cap.or(waiting).map(str::to_owned))
        .or_else(|| course.map(|course| course.to_string()));
    limits.peak_resident =
        caches.iter().filter_map(|(cache, _)| peak_resident(cache, history.inherited_peak(&spec.name))).max();
    let floor = plans.iter().filter_map(|plan| floor(plan)).reduce(Floor::and);
    report = BackendReport { limits: Some(limits), message, floor, ..report };
    if policy.mode == Mode::Recommend && plans.iter().any(|plan| would_evict(plan)) {
        report.add_remarks(&[Reason::Recommending.because("Apply would evict some of its keys")]);
    }
    report
}

/// In this step, or within the projection.
fn would_evict(plan: &BackendPlan) -> bool {
    let live = |group: &Group| group.place().sample.live();
    let in_all: Bytes = plan.movable.iter().map(|group| live(group) * group.members.len()).sum();
    // Rounding takes a few bytes.
    let is_under = |size: Bytes, live: Bytes| size + Bytes::kib(1) < live;
    plan.movable.iter().any(|group| group.limit.is_some_and(|limit| is_under(limit, live(group))))
        || plan.projected.is_some_and(|projected| is_under(projected - plan.untraded(), in_all))
}

/// `None` unless the backend is at its floor.
fn floor(plan: &BackendPlan) -> Option<Floor> {
    let claim = plan.claim.as_ref().filter(|claim| Floor::is_reached(claim.share, claim.bounds.min()))?;
    let cause = match plan.min {
        _ if claim.bounds.min() <= plan.bounds().min() => FloorCause::SmallestSize,
        Some(_) => FloorCause::Min,
        None => FloorCause::MinPercent,
    };
    Some(Floor { memory: claim.share, cause })
}

/// Of a memcached that has held more than it does now. Until one has been read, the `inherited` figure stands for it.
fn peak_resident<C>(cache: &Managed<C>, inherited: Option<Bytes>) -> Option<Bytes> {
    match &cache.state.last_seen {
        Some(seen) => seen.assumed_resident(),
        None => inherited.filter(|_| cache.discovered.keeps_freed_memory),
    }
}

fn keeps_freed_memory<C>(cache: &Managed<C>) -> Option<Problem> {
    let seen = cache.state.last_seen.as_ref()?;
    let peak = seen.assumed_resident().filter(|peak| *peak > seen.size())?;
    let why =
        format!("memcached keeps what it frees, so the {peak} that it once held count as resident; {MEMCACHED_CURE}");
    Some(Reason::MemoryNotReleased.because(why).about(&cache.discovered.name))
}

fn count<C>(Managed { discovered, state, .. }: &Managed<C>, report: &mut BackendReport, limits: &mut LimitsReport) {
    report.unreadable_caches += usize::from(!state.is_readable());
    let Some(seen) = &state.last_seen else { return };
    let (before, limit, used) = (seen.limit_before_step, seen.limit(), seen.observation.used);
    limits.allocated += before;
    limits.grown += limit - before;
    limits.shrunk += before - limit;
    *report.used.get_or_insert_default() += used;
    report.hits = report.hits.saturating_add(seen.activity.hits);
    report.misses = report.misses.saturating_add(seen.activity.misses);
    if state.is_readable() {
        let (name, resident) = (discovered.name.clone(), seen.resident());
        report.readings.push(CacheReport { name, limit, used, resident });
    }
}

/// `None` for a cache whose container is to be left as it is.
fn need<C>(
    cache: &Managed<C>,
    eligibility: &Eligibility,
    backend: &str,
    initial: Bytes,
    history: &History,
) -> Option<Need> {
    let Managed { discovered, state, .. } = cache;
    let is_movable = *eligibility == Eligibility::Movable;
    // A new pod that loads its primary's data, or its own, is held until it is done, and may need its room to get there.
    let may_be_loading = !state.is_readable() || is_replica(cache);
    if !is_movable && !may_be_loading {
        return None;
    }
    let due = state.share.and_then(|share| match share {
        Size::Read(share) => Some(share),
        // A guess may be all that the budget leaves over. The status knows better.
        Size::Guessed(guess) => history.inherited_per_cache(backend).map(|inherited| inherited.min(guess)),
    });
    let memory = due.max(state.last_seen.as_ref().map(LastSeen::size));
    let copied = state.observation().map_or(Bytes::ZERO, |seen| seen.persistence.copied);
    Some(Need {
        memory: memory.or(discovered.declared_limit.map(Bytes::from))? + copied,
        resident: state.last_seen.as_ref().map(LastSeen::resident).filter(|_| is_movable),
        restart: state.restart.restart(discovered.declared_limit, history.restart(backend)),
        initial,
    })
}

fn pod_problem<C>(Managed { discovered, .. }: &Managed<C>) -> Option<Problem> {
    discovered.pod_problem.as_ref().map(|problem| problem.about(&discovered.name))
}

fn explain(cap: Cap) -> &'static str {
    match cap {
        Cap::Container => {
            "capped by its container's or pod's memory limit less headroom; raise that limit to let it grow"
        }
        Cap::Max => "capped at its max; raise max to let it grow",
        Cap::Unused => {
            "earns nothing while its unused memory is over 30% of its used memory; it grows again as it fills"
        }
    }
}

/// Why memory does not yet move as the strategy would have it.
fn delay(plans: &[BudgetPlan]) -> Option<Problem> {
    if plans.iter().any(|plan| plan.is_raise_withheld) {
        return Some(Reason::Rebalancing.because("the raise of the budget waits until every cache has been read once"));
    }
    let is_behind = plans.iter().any(|plan| plan.is_behind);
    is_behind.then(|| Reason::Rebalancing.because("finishing a shrink that outlasted the last step"))
}
