//! Handing each backend's share to the keepers of the shared Redis servers, which do the touching.

use std::time::Duration;

use crate::api::Policy;
use crate::control::inventory::{Connection, SharedInventory, SharedRedis};
use crate::control::plan::Plan;
use crate::model::quota::Quota;

/// A keeper stops touching when its policy has missed two steps and this much more.
const GRACE: Duration = Duration::from_secs(30);

pub fn quotas(policy: &Policy, plan: &Plan, inventory: &mut SharedInventory) {
    let (capacity, may_touch) = (inventory.servers.capacity(), policy.writes() && !policy.is_deleted);
    if may_touch && plan.is_decided() {
        inventory.shares.remember(plan.backends.iter().map(|backend| backend.share().fraction_of(capacity)));
    }
    // Minimums that do not fit would starve all other keys, unless that is only because a server does not answer.
    let is_held = plan.blocker.is_some() && inventory.servers.all.iter().all(SharedRedis::is_steerable);
    let quotas = inventory.shares.quotas(policy);
    for (server, connection) in inventory.connected() {
        let Connection::Touch(keeper) = connection else { continue };
        // Each primary has its part of the bounds. A replica gets no quotas until it has been promoted.
        let part = server.state.capacity.fraction_of(capacity);
        let own = |quota: &Quota| Quota { min: quota.min.scale(part), max: quota.max.scale(part), ..*quota };
        let is_due = !is_held && server.is_steerable() && part > 0.0;
        let quotas = if is_due { quotas.iter().map(own).collect() } else { Vec::new() };
        keeper.set_quotas(may_touch.then_some(quotas), policy.interval * 2 + GRACE);
    }
}
