//! Finding the nodes of a Redis Cluster from one of them.

use redis::{Value, cmd};

use super::connection::Connection;
use super::info::other_kind;
use crate::api::{Address, Problem};
use crate::cache::endpoint::{Endpoint, unreachable};
use crate::cache::fields::Fields;
use crate::cache::link::{Protocol, within};

/// Who answers at an endpoint.
#[derive(Default)]
pub struct Member {
    /// The same for one server by any name. `None` if it will not say.
    pub run_id: Option<String>,
    /// If it is in one. It is among the nodes by the address that it was dialled at.
    pub cluster: Option<Vec<Shard>>,
}

#[derive(Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Shard {
    pub primary: Address,
    pub replicas: Vec<Address>,
}

pub async fn member(endpoint: &Endpoint) -> Result<Member, Problem> {
    let ask = async {
        let mut connection = Connection::connect(endpoint).await?;
        let info = match connection.exchange(&cmd("INFO")).await {
            Ok(Ok(Value::BulkString(info))) => String::from_utf8_lossy(&info).into_owned(),
            Ok(_) => return Ok(Member::default()),
            Err(_) if answers_ping(endpoint).await => {
                return Err(unreachable(
                    "it answers PING but hangs up on INFO, so it is a proxy such as twemproxy; give the addresses of the \
                     servers behind it",
                ));
            }
            Err(problem) => return Err(problem),
        };
        let fields = Fields::from_info(&info);
        if let Some(why) = other_kind(&fields) {
            return Err(unreachable(why));
        }
        let run_id = fields.text("run_id").map(str::to_owned);
        if fields.number("cluster_enabled") != Some(1) {
            return Ok(Member { run_id, cluster: None });
        }
        match connection.pipeline(&[cmd("CLUSTER").arg("NODES").clone()]).await?.pop() {
            Some(Value::BulkString(nodes)) => {
                Ok(Member { run_id, cluster: Some(shards(&String::from_utf8_lossy(&nodes), &endpoint.address)) })
            }
            _ => Err(unreachable("it is in a cluster, but refuses CLUSTER NODES; allow +cluster|nodes")),
        }
    };
    within(endpoint.timeout, ask).await?
}

async fn answers_ping(endpoint: &Endpoint) -> bool {
    let Ok(mut connection) = Connection::connect(endpoint).await else { return false };
    matches!(connection.exchange(&cmd("PING")).await, Ok(Ok(Value::SimpleString(_))))
}

/// From lines such as `<id> 10.0.0.1:6379@16379,cache-0 myself,master - 0 0 1 connected 0-5460`.
fn shards(nodes: &str, dialled: &Address) -> Vec<Shard> {
    let nodes: Vec<Vec<&str>> = nodes.lines().map(|line| line.split(' ').collect()).collect();
    let address =
        |text: &str, flags: &str| if flags.contains("myself") { Some(dialled.clone()) } else { announced(text) };
    let shard = |node: &Vec<&str>| {
        let [id, text, flags, _, _, _, _, _, _first_slots, ..] = node[..] else { return None };
        let replica = |node: &Vec<&str>| match node[..] {
            [_, text, flags, primary, ..] if primary == id && !flags.contains("fail") => address(text, flags),
            _ => None,
        };
        let primary = address(text, flags).filter(|_| flags.contains("master"))?;
        Some(Shard { primary, replicas: nodes.iter().filter_map(replica).collect() })
    };
    let mut shards: Vec<Shard> = nodes.iter().filter_map(shard).collect();
    shards.sort();
    // A node that has been given no slots yet stands for itself.
    if shards.is_empty() { vec![Shard { primary: dialled.clone(), replicas: Vec::new() }] } else { shards }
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
        let shards = shards(nodes, &Address { host: "localhost".into(), port: 7000 });
        let found: Vec<String> = shards.iter().map(|shard| shard.primary.to_string()).collect();
        assert_eq!(found, ["cache-1.svc:6380", "[fd00::3]:6379", "localhost:7000"]);
        assert_eq!(shards[2].replicas, [Address { host: "10.0.0.4".into(), port: 6379 }]);
    }
}
