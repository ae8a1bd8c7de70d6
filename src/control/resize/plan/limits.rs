//! From each backend's share to a limit for each of its caches.

use crate::allocate::{Claim, Growth, Range, Rule, grants, lend};
use crate::api::Bytes;
use crate::control::resize::budget::{BackendPlan, BudgetPlan, Group};
use crate::control::resize::cache_state::Size;

/// Unless caches `may_grow`, they take only pages that they hold already, and no shrink serves a growth beyond those.
///
/// Backends also lend memory to held caches that are larger than their share. Neither changes a share, so when the
/// cause is gone each gets back what it lent.
pub fn set_limits(budget: &mut BudgetPlan, rule: Rule, may_grow: bool) {
    let lent: Bytes = budget.backends.iter().map(held_beyond_share).sum();
    let traders = budget.backends.iter().filter_map(|backend| Some((backend, backend.claim.as_ref()?)));
    let claims = traders.map(|(backend, claim)| (claim, bounds_for_now(backend, claim, may_grow)));
    let amounts = lend(budget.traded() - lent, claims, rule);

    for (backend, amount) in budget.backends.iter_mut().filter(|backend| backend.claim.is_some()).zip(amounts) {
        let places: Vec<_> = backend.movable.iter().map(Group::place).collect();
        for (group, share) in backend.movable.iter_mut().zip(budget.allocator.split(amount, &places, rule)) {
            group.members.iter_mut().for_each(|member| member.share = Size::Read(share));
            group.limit = Some(step_toward(share, group, rule, may_grow));
        }
    }
}

fn held_beyond_share(backend: &BackendPlan) -> Bytes {
    backend.held.iter().map(|cache| cache.figures().size.max(cache.share.bytes())).sum::<Bytes>() - backend.untraded()
}

fn bounds_for_now(backend: &BackendPlan, claim: &Claim, may_grow: bool) -> Range {
    let min = claim.bounds.min().max(backend.bounds().min());
    if may_grow {
        return Range::new(min, claim.share);
    }
    let footprint = backend.movable_caches().map(|cache| cache.figures().footprint).sum();
    Range::new(min.min(footprint), claim.bounds.max().min(footprint))
}

/// As far as one step may go.
fn step_toward(share: Bytes, group: &Group, rule: Rule, may_grow: bool) -> Bytes {
    let primary = group.primary();
    let lowest = rule.lowest(primary.size, primary.used, primary.used - primary.overhead, group.granule);
    let highest = if may_grow { group.reach } else { primary.footprint.min(group.reach) };
    share.min(highest).round_down(group.granule).max(lowest)
}

/// For a plan that is only shown: lowers each limit to what would be granted if every shrink succeeded.
pub fn cut_to_what_is_freed(budget: &mut BudgetPlan) {
    let growth = |group: &Group| {
        let limit = group.limit.unwrap_or_default();
        let sizes = group.members.iter().map(|member| member.figures().size.min(limit)).collect();
        Growth { sizes, limit, granule: group.granule }
    };
    let growths: Vec<Growth> = budget.groups().map(growth).collect();
    let held = budget.backends.iter().flat_map(|backend| &backend.held).map(|cache| cache.figures().size);
    let taken: Bytes = held.chain(growths.iter().flat_map(|growth| growth.sizes.iter().copied())).sum();
    let granted = grants(budget.memory - budget.unread() - taken, &growths);
    for (group, limit) in budget.backends.iter_mut().flat_map(|backend| &mut backend.movable).zip(granted) {
        group.limit = Some(limit);
    }
}

/// The sum of a backend's limits if the plan were carried out.
pub fn forecast(backend: &BackendPlan) -> Bytes {
    let movable = backend
        .movable
        .iter()
        .flat_map(|group| group.members.iter().map(|member| group.limit.unwrap_or(member.figures().limit)));
    movable.chain(backend.held.iter().map(|cache| cache.figures().limit)).sum::<Bytes>() + backend.unread()
}
