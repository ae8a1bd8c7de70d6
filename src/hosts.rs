//! Telling the address of one pod from the name of a service.

use std::net::IpAddr;

/// What the replicas of a service are called if they are known only by their IP addresses. Their port follows it.
pub const PODS: &str = "pods";

/// Whether it is an IP address, or a name that Kubernetes makes of one, such as `10-1-2-3.shop.pod.cluster.local`.
pub fn is_address(host: &str) -> bool {
    let is_ip = |text: &str| text.parse::<IpAddr>().is_ok();
    let may_be = host.starts_with(|first: char| first.is_ascii_digit()) || host.contains(':');
    may_be && (is_ip(host.trim_matches(['[', ']'])) || is_ip(&first_label(host).replace('-', ".")))
}

/// `cache-0.cache-headless.shop` is a pod of a StatefulSet, and `cache-headless.shop` is its service.
pub fn without_pod(host: &str) -> &str {
    let Some((pod, service)) = host.split_once('.') else { return host };
    let is_number = |text: &str| !text.is_empty() && text.bytes().all(|byte| byte.is_ascii_digit());
    let Some((set, _)) = pod.rsplit_once('-').filter(|(_, ordinal)| is_number(ordinal)) else { return host };
    let is_in_cluster = service.split('.').nth(2) == Some("svc");
    let is_named_alike = first_label(service)
        .strip_suffix("-headless")
        .map_or_else(|| first_label(service) == set, |stem| set.starts_with(stem));
    if is_in_cluster || is_named_alike { service } else { host }
}

/// The name that the trace receiver gives to a pod with this `host` or `host:port` and to its replicas.
pub fn with_its_replicas(address: &str) -> String {
    let (host, port) = split_port(address);
    let service = if is_address(host) { PODS } else { without_pod(host) };
    with_port(service, port.unwrap_or_default())
}

pub fn split_port(address: &str) -> (&str, Option<u16>) {
    let parts = address.rsplit_once(':').filter(|(host, _)| !host.contains(':') || host.ends_with(']'));
    parts.and_then(|(host, port)| Some((host, Some(port.parse().ok()?)))).unwrap_or((address, None))
}

/// A `port` of zero is none.
pub fn with_port(host: &str, port: u16) -> String {
    if port == 0 { host.to_owned() } else { format!("{host}:{port}") }
}

pub fn first_label(host: &str) -> &str {
    host.split('.').next().unwrap_or(host)
}

#[cfg(test)]
mod tests {
    #[test]
    fn pods_are_named_for_their_service_and_other_hosts_are_left_alone() {
        for (address, name) in [
            ("10.1.2.3:8080", "pods:8080"),
            ("[fd00::1]:80", "pods:80"),
            ("fd00::1", "pods"),
            ("10-1-2-3.shop.pod.cluster.local", "pods"),
            ("db-0.db:5432", "db:5432"),
            ("redis-node-2.redis-headless.shop", "redis-headless.shop"),
            ("web-0.nginx.shop.svc.cluster.local", "nginx.shop.svc.cluster.local"),
            ("db-1.shop.svc", "db-1.shop.svc"),
            ("db-1.example.com", "db-1.example.com"),
            ("1password.com", "1password.com"),
        ] {
            assert_eq!(super::with_its_replicas(address), name);
        }
    }
}
