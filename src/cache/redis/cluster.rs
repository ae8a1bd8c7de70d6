//! Finding the primaries of a Redis Cluster from one of its nodes.

use redis::{Value, cmd};

use super::connection::Connection;
use crate::api::{Address, Problem};
use crate::cache::endpoint::{Endpoint, unreachable};
use crate::cache::fields::Fields;
use crate::cache::link::{Protocol, within};

/// Who answers at an endpoint.
pub struct Member {
    /// The same for one server by any name. `None` if it will not say.
    pub run_id: Option<String>,
    /// The primaries of its cluster, if it is in one. It is among them by the address that it was dialled at.
    pub primaries: Option<Vec<Address>>,
}

pub async fn member(endpoint: &Endpoint) -> Result<Member, Problem> {
    let ask = async {
        let mut connection = Connection::connect(endpoint).await?;
        let Ok(Value::BulkString(info)) = connection.exchange(&cmd("INFO")).await? else {
            return Ok(Member { run_id: None, primaries: None });
        };
        let info = String::from_utf8_lossy(&info);
        let fields = Fields::from_info(&info);
        let run_id = fields.text("run_id").map(str::to_owned);
        if fields.number("cluster_enabled") != Some(1) {
            return Ok(Member { run_id, primaries: None });
        }
        match connection.pipeline(&[cmd("CLUSTER").arg("NODES").clone()]).await?.pop() {
            Some(Value::BulkString(nodes)) => {
                Ok(Member { run_id, primaries: Some(primaries(&String::from_utf8_lossy(&nodes), &endpoint.address)) })
            }
            _ => Err(unreachable("it is in a cluster, but refuses CLUSTER NODES; allow +cluster|nodes")),
        }
    };
    within(endpoint.timeout, ask).await?
}

/// From lines such as `<id> 10.0.0.1:6379@16379,cache-0 myself,master - 0 0 1 connected 0-5460`.
fn primaries(nodes: &str, dialled: &Address) -> Vec<Address> {
    let primary = |line: &str| {
        let [_, address, flags, _, _, _, _, _, _first_slots, ..] = line.split(' ').collect::<Vec<_>>()[..] else {
            return None;
        };
        match [flags.contains("master"), flags.contains("myself")] {
            [false, _] => None,
            [true, true] => Some(dialled.clone()),
            [true, false] => announced(address),
        }
    };
    let mut primaries: Vec<Address> = nodes.lines().filter_map(primary).collect();
    primaries.sort();
    // A node that has been given no slots yet stands for itself.
    if primaries.is_empty() { vec![dialled.clone()] } else { primaries }
}

/// By its host name if it has one, which is what a certificate names.
fn announced(text: &str) -> Option<Address> {
    let mut parts = text.split(',');
    let (ip, port) = parts.next()?.split('@').next()?.rsplit_once(':')?;
    let host = parts.next().filter(|name| !name.is_empty()).unwrap_or(ip).to_ascii_lowercase();
    let is_plain = !host.is_empty() && host.bytes().all(|byte| byte.is_ascii_alphanumeric() || b".-:".contains(&byte));
    is_plain.then_some(Address { host, port: port.parse().ok()? })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn primaries_are_the_masters_that_have_slots() {
        let nodes = "a 10.0.0.1:6379@16379 myself,master - 0 0 1 connected 0-5460\n\
                     b 10.0.0.2:6380@16379,Cache-1.svc,shard-id=x master - 0 0 2 connected 5461-10922\n\
                     c fd00::3:6379@16379,,tls-port=0 master,fail? - 0 0 3 connected 10923-16383\n\
                     d 10.0.0.4:6379@16379 slave a 0 0 1 connected\n\
                     e 10.0.0.5:6379@16379 master,fail - 0 0 0 disconnected\n";
        let found = primaries(nodes, &Address { host: "localhost".into(), port: 7000 });
        let found: Vec<String> = found.iter().map(Address::to_string).collect();
        assert_eq!(found, ["cache-1.svc:6380", "[fd00::3]:6379", "localhost:7000"]);
    }
}
