//! Handing each backend's share to the keepers of the shared Redis servers, which do the touching.

use std::time::Duration;

use crate::api::Policy;
use crate::control::inventory::{Connection, SharedInventory};
use crate::control::plan::Plan;
use crate::model::quota::Quota;

/// A keeper stops touching when its policy has missed two steps and this much more.
const GRACE: Duration = Duration::from_secs(30);

pub fn quotas(policy: &Policy, plan: &Plan, inventory: &mut SharedInventory) {
    let (capacity, is_due) = (inventory.servers.capacity(), policy.writes() && !policy.is_deleted && plan.is_decided());
    if is_due {
        inventory.shares.remember(plan.backends.iter().map(|backend| backend.share().fraction_of(capacity)));
    }
    let quotas = inventory.shares.quotas(policy);
    for (server, connection) in inventory.connected() {
        let Connection::Touch(keeper) = connection else { continue };
        // A replica gets none until it has been promoted. Each primary has its part of the bounds.
        let part = server.state.capacity.fraction_of(capacity);
        let own = |quota: &Quota| Quota { min: quota.min.scale(part), max: quota.max.scale(part), ..*quota };
        let is_due = is_due && server.is_steerable() && part > 0.0;
        keeper.set_quotas(is_due.then(|| quotas.iter().map(own).collect()), policy.interval * 2 + GRACE);
    }
}
