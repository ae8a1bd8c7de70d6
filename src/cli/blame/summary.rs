//! For each service, the names that its requests are blamed on. They are what a policy lists in `blamedAs`.

use std::collections::BTreeMap;
use std::io::{self, Write};

use super::request::Request;
use crate::printable;

/// The part of a service's requests that count as its slowest. One always does.
const SLOWEST: f64 = 0.01;

#[derive(Default)]
struct Blocked {
    of_slowest: f64,
    of_all: f64,
}

pub fn write(requests: &[Request], out: &mut impl Write) -> io::Result<()> {
    let mut services = BTreeMap::<_, Vec<&Request>>::new();
    for request in requests {
        services.entry((&request.service, &request.service_namespace)).or_default().push(request);
    }
    for (place, ((service, namespace), mut requests)) in services.into_iter().enumerate() {
        requests.sort_by(|a, b| b.duration_ms.total_cmp(&a.duration_ms));
        let all: f64 = requests.iter().map(|request| request.weight).sum();
        let (mut names, mut slowest, mut from_ms) = (BTreeMap::<&str, Blocked>::new(), 0.0, 0.0);
        for request in &requests {
            for callee in &request.callees {
                names.entry(callee).or_default();
            }
            let blocked = names.entry(&request.blocking_backend).or_default();
            blocked.of_all += request.weight;
            if slowest < all * SLOWEST {
                blocked.of_slowest += request.weight;
                (slowest, from_ms) = (slowest + request.weight, request.duration_ms);
            }
        }
        let mut names: Vec<_> = names.into_iter().collect();
        names.sort_by(|(_, a), (_, b)| b.of_slowest.total_cmp(&a.of_slowest).then(b.of_all.total_cmp(&a.of_all)));

        let gap = if place == 0 { "" } else { "\n" };
        let namespace =
            if namespace.is_empty() { String::new() } else { format!(" in {}", printable::line(namespace)) };
        let count = if requests.len() == 1 { "1 request".into() } else { format!("{} requests", requests.len()) };
        writeln!(
            out,
            "{gap}{}{namespace}: {count}; the slowest 1% took {from_ms:.1} ms or more",
            printable::line(service)
        )?;
        writeln!(out, "  slowest     all  blocked by")?;
        for (name, Blocked { of_slowest, of_all }) in names {
            let (of_slowest, of_all) = (100.0 * of_slowest / slowest, 100.0 * of_all / all);
            writeln!(out, "  {of_slowest:>6.0}% {of_all:>6.0}%  {}", printable::line(name))?;
        }
    }
    Ok(())
}
