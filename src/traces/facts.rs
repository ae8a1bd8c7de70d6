//! What a span's attributes say, by the semantic conventions old and new, and by OpenTracing's.

use super::span::{Outcome, RawSpan, Value};
use crate::hosts;

#[derive(Default)]
pub struct Facts<'a> {
    pub peer_service: Fact<'a>,
    pub peer_namespace: Fact<'a>,
    pub database_system: Fact<'a>,
    pub messaging_system: Fact<'a>,
    pub database: Fact<'a>,
    /// The proxy's own name for where it sends the call.
    pub upstream: Fact<'a>,
    pub component: Fact<'a>,
    pub direction: Fact<'a>,
    server: Fact<'a>,
    url: Fact<'a>,
    socket: Fact<'a>,
    other_host: Fact<'a>,
    other_socket: Fact<'a>,
    port: Fact<'a>,
    other_port: Fact<'a>,
    rpc_method: Fact<'a>,
    hint: Fact<'a>,
    status: Fact<'a>,
    error: Fact<'a>,
    protocol: Fact<'a>,
}

/// The value of the most preferred of several attributes that mean the same.
#[derive(Default)]
pub struct Fact<'a>(Option<(u8, Value<'a>)>);

impl<'a> Facts<'a> {
    pub fn of(span: &RawSpan<'a>) -> Self {
        let mut facts = Self::default();
        for &(key, value) in span.attributes {
            let (fact, choice) = match key {
                "service.peer.name" => (&mut facts.peer_service, 1),
                "peer.service" => (&mut facts.peer_service, 2),
                "service.peer.namespace" => (&mut facts.peer_namespace, 1),
                "db.system.name" => (&mut facts.database_system, 1),
                "db.system" => (&mut facts.database_system, 2),
                "messaging.system" => (&mut facts.messaging_system, 1),
                "db.namespace" => (&mut facts.database, 1),
                "db.name" | "db.instance" => (&mut facts.database, 2),
                "upstream_cluster" | "upstream.cluster" | "upstream_cluster.name" => (&mut facts.upstream, 1),
                "component" => (&mut facts.component, 1),
                "direction" => (&mut facts.direction, 1),
                "server.address" => (&mut facts.server, 1),
                "net.peer.name" => (&mut facts.server, 2),
                "url.full" => (&mut facts.url, 1),
                "http.url" => (&mut facts.url, 2),
                "network.peer.address" => (&mut facts.socket, 1),
                "net.peer.ip" => (&mut facts.socket, 2),
                "http.host" | "http.request.header.host" => (&mut facts.other_host, 1),
                "net.sock.peer.name" | "peer.hostname" | "out.host" => (&mut facts.other_host, 2),
                "net.sock.peer.addr" | "peer.ipv4" | "peer.ipv6" | "peer.address" => (&mut facts.other_socket, 1),
                "server.port" => (&mut facts.port, 1),
                "net.peer.port" => (&mut facts.port, 2),
                "network.peer.port" | "net.sock.peer.port" | "peer.port" => (&mut facts.other_port, 1),
                "rpc.method" => (&mut facts.rpc_method, 1),
                "rpc.service" | "faas.invoked_name" => (&mut facts.hint, 1),
                "messaging.destination.name" | "gen_ai.provider.name" | "gen_ai.system" => (&mut facts.hint, 2),
                "http.response.status_code" | "http.status_code" => (&mut facts.status, 1),
                "error.type" | "error" => (&mut facts.error, 1),
                "http.response.header.content-type" | "http.response.header.content_type" => (&mut facts.protocol, 1),
                "http.request.header.upgrade" => (&mut facts.protocol, 2),
                _ => continue,
            };
            if value != Value::Text("") && fact.0.is_none_or(|(best, _)| choice < best) {
                fact.0 = Some((choice, value));
            }
        }
        facts
    }

    /// The host that it says that it calls, and the port.
    pub fn address(&self) -> (Option<&'a str>, Option<u16>) {
        match (self.server.text(), self.authority().map(hosts::split_port)) {
            (Some(host), _) => (Some(host), self.port.number()),
            // Older HTTP instrumentation records nothing but the URL.
            (None, Some((host, port))) => (Some(host), port.or(self.port.number())),
            (None, None) => (self.socket.text(), self.port.number()),
        }
    }

    /// Like [`address`](Self::address), but a name found anywhere is preferred to an IP address.
    pub fn best_address(&self) -> Option<(&'a str, u16)> {
        let port = self.port.number().or(self.other_port.number());
        let with_port = |address| {
            let (host, its_own) = hosts::split_port(address);
            (host, its_own.or(port).unwrap_or_default())
        };
        let sources: [&dyn Fn() -> Option<&'a str>; 5] =
            [&|| self.server.text(), &|| self.authority(), &|| self.other_host.text(), &|| self.socket.text(), &|| {
                self.other_socket.text()
            }];
        let addresses = || sources.iter().filter_map(|source| source()).map(with_port);
        addresses().find(|(host, _)| !hosts::is_address(host)).or_else(|| addresses().next())
    }

    /// A name for the callee that is not a host's, such as that of a gRPC service.
    pub fn hint(&self) -> Option<&'a str> {
        let of_method = || Some(self.rpc_method.text()?.trim_start_matches('/').split_once('/')?.0);
        self.hint.text().or_else(of_method).or(self.database.text())
    }

    /// The first word of the URL's path, such as `products` in `/api/v1/products/7`.
    pub fn resource(&self) -> Option<&'a str> {
        let path = self.url.text()?.split_once("://")?.1.split(['?', '#']).next()?;
        let is_version = |part: &str| part.strip_prefix('v').is_some_and(|number| number.parse::<u8>().is_ok());
        let first = path.split('/').skip(1).find(|part| *part != "api" && !is_version(part))?;
        first.bytes().all(|byte| byte.is_ascii_alphabetic() || b"-_".contains(&byte)).then_some(first)
    }

    pub fn outcome(&self, span: &RawSpan) -> Outcome {
        let status = self.status.number();
        let is_stream = |protocol: &str| protocol.starts_with("text/event-stream") || protocol == "websocket";
        let has_error = !matches!(self.error.0, None | Some((_, Value::Boolean(false) | Value::Text("false"))));
        if status == Some(101) || self.protocol.text().is_some_and(is_stream) {
            Outcome::Streamed
        } else if span.has_error_status || has_error || matches!(status, Some(408 | 499..)) {
            Outcome::Failed
        } else {
            Outcome::Ended
        }
    }

    fn authority(&self) -> Option<&'a str> {
        self.url.text()?.split_once("://")?.1.split(['/', '?', '#']).next()?.rsplit('@').next()
    }
}

impl<'a> Fact<'a> {
    pub fn text(&self) -> Option<&'a str> {
        if let (_, Value::Text(text)) = self.0? { Some(text) } else { None }
    }

    fn number(&self) -> Option<u16> {
        match self.0?.1 {
            Value::Integer(number) => number.try_into().ok(),
            Value::Text(number) => number.parse().ok(),
            Value::Boolean(_) => None,
        }
    }
}
