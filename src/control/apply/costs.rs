//! Writing each backend's cost to the shared Redis servers.

use crate::api::Policy;
use crate::cache::WriteError;
use crate::cache::redis::classes::{Classes, Cost};
use crate::control::concurrency::{CONCURRENCY, in_turns};
use crate::control::inventory::{Connection, SharedInventory, SharedRedis};
use crate::control::plan::{Plan, costs};

/// Returns the cost for each backend, which is only shown unless the policy writes.
pub async fn costs(policy: &Policy, plan: &Plan, inventory: &mut SharedInventory) -> Vec<Cost> {
    let servers = &inventory.servers;
    let mut planned = inventory.costs.current.clone();
    if plan.is_decided() {
        let shares: Vec<f64> = plan.backends.iter().map(|it| it.share().fraction_of(servers.capacity())).collect();
        let used: Vec<_> = (0..shares.len()).map(|backend| servers.keys(backend).map(|keys| keys.used)).collect();
        planned = costs::for_shares(policy.strategy, &shares, &used);
    }
    let costs = costs::or_initial(policy, &planned, &inventory.costs.initial(policy));
    if policy.writes() {
        if plan.is_decided() {
            inventory.costs.remember(policy, servers, &planned);
        }
        in_turns(CONCURRENCY, inventory.connected(), |(server, connection)| apply(server, connection, &costs)).await;
    }
    costs
}

async fn apply(server: &mut SharedRedis, connection: &mut Connection, costs: &[Cost]) {
    let Connection::Module(connection) = connection else { return };
    if server.is_steerable()
        && let Err(WriteError::Failed(problem)) = write(server, connection, costs).await
    {
        server.state.problem = Some(problem);
    }
    connection.rest();
}

async fn write(server: &mut SharedRedis, connection: &mut Classes, costs: &[Cost]) -> Result<(), WriteError> {
    for (&backend, prefix) in &server.state.prefixes {
        server.state.priced.insert(prefix.clone());
        if server.cost(backend) != Some(costs[backend]) {
            connection.set_cost(prefix, costs[backend]).await?;
        }
    }
    let is_dropped = |prefix: &&String| !server.state.prefixes.values().any(|named| named == *prefix);
    for prefix in server.state.priced.iter().filter(is_dropped).cloned().collect::<Vec<_>>() {
        connection.set_cost(&prefix, Cost::None).await?;
        server.state.priced.remove(&prefix);
    }
    Ok(())
}
