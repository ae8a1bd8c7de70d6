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
    let is_inbound = match upstream.or(facts.direction.text()) {
        Some(way) => way.starts_with("inbound") && !way.starts_with("inbound-vip") || way.starts_with("local"),
        None => {
            let is_gateway = is_known || ["gateway", "ingress", "proxy"].iter().any(|word| service.contains(word));
            span.kind == Kind::Server && !is_gateway
        }
    };
    if is_inbound { Role::Entrance } else { Role::Proxy }
}

/// Whether a service's name is that of a program, and so says nothing of the application beside it.
pub fn is_known(service: &str) -> bool {
    KNOWN.contains(&hosts::first_label(service))
}

/// The service in Istio's `outbound|80||reviews.prod.svc.cluster.local`, or the host if it is outside the cluster.
pub fn upstream_host(cluster: &str) -> Option<&str> {
    let host = cluster.split('|').nth(3)?.trim_end_matches(';');
    Some(if host.contains(".svc.") { hosts::first_label(hosts::without_pod(host)) } else { host })
        .filter(|host| !host.is_empty())
}

/// A cluster of Envoy's that somebody has named for what is in it.
pub fn upstream_name(cluster: &str) -> Option<&str> {
    let is_generic = cluster.contains('|') || cluster.ends_with("Cluster") || cluster.starts_with("local");
    (!is_generic).then_some(cluster)
}
