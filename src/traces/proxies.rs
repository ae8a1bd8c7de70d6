//! Recognizing the spans of sidecars and gateways.

use super::facts::Facts;
use super::span::{Kind, RawSpan, Role};
use crate::hosts;

/// The service names that proxies give themselves by default, without a namespace after a dot.
const KNOWN: [&str; 11] = [
    "envoy",
    "haproxy",
    "ingress-nginx",
    "istio-eastwestgateway",
    "istio-egressgateway",
    "istio-ingressgateway",
    "kong",
    "linkerd-proxy",
    "nginx",
    "traefik",
    "waypoint",
];

pub fn role(span: &RawSpan, facts: &Facts) -> Role {
    let (service, upstream) = (hosts::first_label(span.service), facts.upstream.text());
    let is_known = KNOWN.contains(&service);
    // Envoy, and so Istio, Consul, Kuma and Contour, marks its spans so.
    let is_envoy = facts.component.text() == Some("proxy");
    if !is_known && !is_envoy && upstream.is_none() {
        return Role::Application;
    }
    let is_gateway = is_known || ["gateway", "ingress", "proxy"].iter().any(|word| service.contains(word));
    match upstream.or(facts.direction.text()) {
        Some(way) if way.starts_with("outbound") || way.starts_with("inbound-vip") => Role::Exit,
        Some(way) if way.starts_with("inbound") || way.starts_with("local") => Role::Entrance,
        None if span.kind == Kind::Server && !is_gateway => Role::Entrance,
        _ => Role::Proxy,
    }
}

/// Whether a service's name is that of a program, and so says nothing of the application beside it.
pub fn is_known(service: &str) -> bool {
    KNOWN.contains(&hosts::first_label(service))
}

/// What is in one of Envoy's clusters. Istio names them as in `outbound|80||reviews.prod.svc.cluster.local`.
pub fn upstream_name(cluster: &str) -> Option<&str> {
    let name = match cluster.split('|').nth(3).map(|host| host.trim_end_matches(';')) {
        Some(host) if host.contains(".svc.") => hosts::first_label(hosts::without_pod(host)),
        Some(host) => host,
        None if cluster.contains('|') || cluster.ends_with("Cluster") || cluster.starts_with("local") => "",
        None => cluster,
    };
    (!name.is_empty()).then_some(name)
}
