//! The report of a step that resizes caches: their state after it, and what the plans say.

use std::collections::HashMap;

use super::floor::Floor;
use super::remarks::{self, Cap};
use super::report::{BackendReport, CacheReport, LimitsReport, Need, Report, summarize};
use super::{forecast, moves, problems};
use crate::api::{Backend, Bytes, Mode, Policy, Problem};
use crate::cache::Observation;
use crate::control::handover::{Handover, Originals, Sizes};
use crate::control::inventory::{
    Eligibility, History, LastSeen, Outcome, Sampling, TrackedCache, budget_of, by_budget,
};
use crate::control::plan::BackendPlan;
use crate::control::snapshot::{BackendSnapshot, Size};
use crate::signal::Signal;

/// The caches are in order of budget.
pub fn of_resizing(
    policy: &Policy,
    signal: &Signal,
    outcomes: &[Outcome],
    caches: &[TrackedCache],
    history: &History,
    sampling: &Sampling,
) -> Report {
    let by_id: HashMap<&str, &Outcome> = outcomes.iter().map(|outcome| (&*outcome.snapshot.id, outcome)).collect();
    let mut by_backend: Vec<Vec<_>> = policy.backends.iter().map(|_| Vec::new()).collect();
    for caches in caches.chunk_by(by_budget) {
        for (cache, eligibility) in caches.iter().zip(&by_id[budget_of(caches)].eligibility) {
            by_backend[cache.discovered.backend].push((cache, eligibility));
        }
    }

    let (mut backends, mut needs) = (Vec::new(), HashMap::new());
    for (index, (spec, caches)) in policy.backends.iter().zip(&by_backend).enumerate() {
        let plans: Vec<_> =
            outcomes.iter().map(|own| (&own.snapshot.backends[index], &own.plan.backends[index])).collect();
        let mut report = backend(policy, spec, &plans, caches, history);
        let loan = outcomes.iter().find_map(|own| remarks::loan(&own.snapshot.backends[index], &own.snapshot));
        report.message = loan.filter(|_| report.reason.is_none()).or(report.message);
        backends.push(report);
        if spec.resizes_pods() {
            let initial = history.initial.of(&spec.name).map_or(Bytes::ZERO, |initial| initial.limits / caches.len());
            needs.extend(caches.iter().filter_map(|&(cache, eligibility)| {
                let initial = initial.min(by_id[&*cache.discovered.budget_id].snapshot.memory);
                let need = need(cache, eligibility, &spec.name, initial, history)?;
                let way_back = cache.state.original.filter(|_| policy.is_deleted);
                Some((cache.discovered.id.clone(), Need { way_back, ..need }))
            }));
        }
    }

    let blockers = outcomes
        .iter()
        .filter_map(|outcome| Some(problems::of_blocker(outcome.plan.blocker.as_ref()?, &outcome.snapshot)));
    let (stalls, mut holds): (Vec<_>, Vec<_>) = blockers.partition(|problem| problem.reason.needs_a_person());
    holds.extend(backends.iter().flat_map(|backend| backend.holds.iter().cloned()));
    holds.extend(caches.iter().filter_map(restraint));
    let mut report = Report {
        budget: Some(outcomes.iter().map(|outcome| outcome.snapshot.memory).sum()),
        unallocated: Some(outcomes.iter().map(unallocated).sum()),
        needs,
        ..Report::new(policy, signal, backends, stalls.into_iter().min(), &holds)
    };
    if outcomes.iter().any(|outcome| outcome.plan.memory < outcome.snapshot.room) {
        report.delay("the larger budget is not used until every cache has been read once");
    } else if outcomes.iter().any(|outcome| outcome.is_behind) {
        report.delay("finishing a shrink that outlasted the last step");
    }
    for (backend, caches) in report.backends.iter_mut().zip(&by_backend) {
        backend.add_remarks(&caches.iter().filter_map(|(cache, _)| remarks::about(cache)).collect::<Vec<_>>());
    }
    forecast::add(&mut report, policy, signal, sampling, caches);
    report
}

/// What no cache may take. A few bytes are lost to rounding.
fn unallocated(Outcome { snapshot, plan, .. }: &Outcome) -> Bytes {
    if plan.is_decided() { (snapshot.memory - plan.shares()).round_down(Bytes::kib(1)) } else { Bytes::ZERO }
}

fn backend(
    policy: &Policy,
    spec: &Backend,
    plans: &[(&BackendSnapshot, &BackendPlan)],
    caches: &[(&TrackedCache, &Eligibility)],
    history: &History,
) -> BackendReport {
    let mut report = BackendReport { used: Some(Bytes::ZERO), caches: caches.len(), ..BackendReport::default() };
    let (mut limits, mut reserved, mut reservations) = (LimitsReport::default(), Bytes::ZERO, 0);
    for &(snapshot, plan) in plans {
        // Where limits are written, they count as they are, which may not be as planned.
        let planned = if !snapshot.has_caches() {
            plan.share()
        } else if policy.writes() {
            snapshot.limits() + plan.current.unread(snapshot)
        } else {
            plan.forecast(snapshot)
        };
        let (kept, kept_for) = if snapshot.has_caches() { plan.reserved(snapshot) } else { (Bytes::ZERO, 0) };
        limits.allocated += plan.current.unread(snapshot);
        limits.target += planned;
        limits.projected += plan.projected().unwrap_or(planned);
        reserved += kept;
        reservations += kept_for;
    }
    for &(cache, eligibility) in caches {
        count(cache, &mut report, &mut limits);
        match eligibility {
            Eligibility::Movable => report.ready_caches += 1,
            Eligibility::Waiting => {}
            Eligibility::Held(_) if policy.is_deleted && cache.state.has_its_original_limit() => {}
            Eligibility::Held(hold) => report.holds.push(problems::of_hold(hold)),
        }
    }
    limits.target = limits.target + limits.grown - limits.shrunk;
    let sizes = Sizes { limits: limits.target, caches: caches.len(), reserved, reservations };
    report.handover = handover(spec, caches, sizes, history);

    let restraints: Vec<Problem> = caches.iter().filter_map(|(cache, _)| restraint(cache)).collect();
    if let Some(Problem { reason, message }) = summarize(restraints.iter()) {
        (report.reason, report.message) = (Some(reason), Some(message));
    } else {
        report.message = explain(plans, &report, &limits);
        report.add_remarks(plans.iter().find_map(|(snapshot, _)| remarks::store(snapshot)).as_slice());
    }
    if policy.mode == Mode::Recommend && plans.iter().any(|(snapshot, plan)| remarks::would_evict(snapshot, plan)) {
        report.add_remarks(&["Apply would evict some of its keys".to_owned()]);
    }
    report.add_remarks(plans.iter().find_map(|(snapshot, plan)| remarks::little_room(snapshot, plan)).as_slice());
    let floor = plans.iter().filter_map(|(snapshot, plan)| Floor::of(snapshot, plan)).reduce(Floor::and);
    BackendReport { limits: Some(limits), floor, ..report }
}

/// Why a backend with no problem has the memory that it has.
fn explain(
    plans: &[(&BackendSnapshot, &BackendPlan)],
    report: &BackendReport,
    limits: &LimitsReport,
) -> Option<String> {
    if let Some(cap) = plans.iter().filter_map(|(snapshot, plan)| Cap::of(snapshot, plan)).min() {
        return Some(cap.to_string());
    }
    if report.ready_caches < report.caches {
        return Some("a terminating pod keeps its memory until it is gone".to_owned());
    }
    if report.handover.sizes.is_some_and(|sizes| sizes.reserved > Bytes::ZERO) {
        return Some("a pod has gone, and its memory is kept for its successor for ten minutes".to_owned());
    }
    // Budgets may differ, and a loan or a failed write may outweigh what the strategy did.
    let unpinned = plans.iter().filter(|(snapshot, _)| !snapshot.is_pinned());
    let moves = unpinned.filter_map(|(_, plan)| plan.allocation.as_ref()?.decision.explanation);
    let (before, after) = (limits.allocated.as_shown(), limits.target.as_shown());
    moves.filter(|it| it.direction.agrees_with(before, after)).min().map(|it| moves::explain(it).to_owned())
}

fn handover(spec: &Backend, caches: &[(&TrackedCache, &Eligibility)], sizes: Sizes, history: &History) -> Handover {
    let mut restart = history.restart(&spec.name);
    if !spec.resizes_pods() {
        // Nothing depends on it, and each change would be a write of the status.
        restart.snapshot = Bytes::ZERO;
    }
    // Until a memcached has been read, the inherited figure stands for it.
    let inherited = history.handover(&spec.name).and_then(|handover| handover.peak_resident);
    let peaks = caches.iter().filter_map(|(cache, _)| match &cache.state.last_seen {
        Some(seen) => seen.assumed_resident(),
        None => inherited.filter(|_| cache.discovered.keeps_freed_memory),
    });
    let originals = caches.iter().filter_map(|(cache, _)| Some((&*cache.discovered.name, cache.state.original?)));
    Handover {
        originals: Originals::new(originals),
        long_term: history.long_term(&spec.name),
        initial: history.initial.of(&spec.name),
        restart,
        peak_resident: peaks.max(),
        sizes: Some(sizes),
        ..Handover::default()
    }
}

fn count(TrackedCache { discovered, state, .. }: &TrackedCache, report: &mut BackendReport, limits: &mut LimitsReport) {
    report.unreadable_caches += usize::from(!state.is_readable());
    let Some(seen) = &state.last_seen else { return };
    let (before, limit, used) = (seen.limit_before_step, seen.limit(), seen.observation.used);
    limits.allocated += before;
    limits.grown += limit - before;
    limits.shrunk += before - limit;
    *report.used.get_or_insert_default() += used;
    report.hits = report.hits.saturating_add(seen.activity.hits);
    report.misses = report.misses.saturating_add(seen.activity.misses);
    report.sampler_lookups = report.sampler_lookups.saturating_add(seen.activity.sampler_lookups);
    if state.is_readable() {
        let (name, resident) = (discovered.name.clone(), seen.resident());
        report.readings.push(CacheReport { name, limit, used, resident });
    }
}

/// `None` for a cache whose container is to be left as it is.
fn need(
    TrackedCache { discovered, state, .. }: &TrackedCache,
    eligibility: &Eligibility,
    backend: &str,
    initial: Bytes,
    history: &History,
) -> Option<Need> {
    let is_movable = *eligibility == Eligibility::Movable;
    // A new pod that loads its primary's data, or its own, is held until it is done, and may need its room to get there.
    let may_be_loading = !state.is_readable() || state.observation().is_some_and(Observation::is_replica);
    if !is_movable && !may_be_loading {
        return None;
    }
    let due = state.share.and_then(|share| match share {
        Size::Read(share) => Some(share),
        // A guess may be all that the budget leaves over. The status knows better.
        Size::Guessed(guess) => history.handover(backend)?.sizes.map(|sizes| sizes.per_cache().min(guess)),
    });
    let memory = due.max(state.last_seen.as_ref().map(LastSeen::size));
    let copied = state.observation().map_or(Bytes::ZERO, |seen| seen.persistence.copied);
    let of_backend = history.restart(backend);
    let own = state.restart.restart(discovered.declared_limit, of_backend);
    Some(Need {
        memory: memory.or(discovered.declared_limit.map(Bytes::from))? + copied,
        resident: state.last_seen.as_ref().map(LastSeen::resident).filter(|_| is_movable),
        // Any member of a shard may come back as its primary, and the others then copy it.
        restart: if state.shard_name.is_some() { own.max(of_backend) } else { own },
        initial,
        way_back: None,
    })
}

/// What keeps a cache that is not held from moving freely.
fn restraint(TrackedCache { discovered, state, .. }: &TrackedCache) -> Option<Problem> {
    let may_be_a_store = state.observation().and_then(|seen| seen.may_be_a_store.as_ref());
    may_be_a_store.or(discovered.pod_problem.as_ref()).map(|problem| problem.about(&discovered.name))
}
