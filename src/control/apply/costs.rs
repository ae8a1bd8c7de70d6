//! Writing each backend's cost to the shared Redis servers.

use crate::cache::WriteError;
use crate::cache::redis::classes::{Classes, Cost};
use crate::control::concurrency::{CONCURRENCY, in_turns};
use crate::control::inventory::{SharedRedis, SharedServers};

/// `costs` has one entry for each of the policy's backends.
pub async fn costs(servers: &mut SharedServers, costs: &[Cost]) {
    in_turns(CONCURRENCY, servers.connected(), |(server, connection)| apply(server, connection, costs)).await;
}

async fn apply(server: &mut SharedRedis, connection: &mut Classes, costs: &[Cost]) {
    if server.is_steerable()
        && let Err(WriteError::Failed(problem)) = write(server, connection, costs).await
    {
        server.state.problem = Some(problem);
    }
    connection.rest();
}

async fn write(server: &mut SharedRedis, connection: &mut Classes, costs: &[Cost]) -> Result<(), WriteError> {
    for (&backend, prefix) in &server.state.tenants {
        server.state.priced.insert(prefix.clone());
        if server.cost(backend) != Some(costs[backend]) {
            connection.set_cost(prefix, costs[backend]).await?;
        }
    }
    let is_dropped = |prefix: &&String| !server.state.tenants.values().any(|tenant| tenant == *prefix);
    for prefix in server.state.priced.iter().filter(is_dropped).cloned().collect::<Vec<_>>() {
        connection.set_cost(&prefix, Cost::None).await?;
        server.state.priced.remove(&prefix);
    }
    Ok(())
}
