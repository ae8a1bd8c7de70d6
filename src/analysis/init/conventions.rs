//! How the usual sources name a histogram of requests and one of calls.

use crate::signal::owner::Level;

pub struct Convention {
    pub requests: Side,
    pub calls: Side,
    /// Labels that may name the callee, the likeliest first.
    pub callees: &'static [&'static str],
}

pub struct Side {
    pub metrics: &'static [&'static str],
    /// The label that tells its series from the other side's, where both have one metric.
    pub kind: Option<(&'static str, &'static str)>,
    /// Labels that may name the service, and its namespace. The first that a series has counts.
    pub service: &'static [&'static str],
    pub namespace: &'static [&'static str],
}

const SPAN_METRICS: &[&str] = &[
    "traces_span_metrics_duration_milliseconds",
    "traces_span_metrics_duration_seconds",
    "traces_spanmetrics_latency",
];

const fn side(metrics: &'static [&'static str]) -> Side {
    Side { metrics, kind: None, service: Level::Service.labels(), namespace: Level::Namespace.labels() }
}

const fn istio(reporter_of_requests: &'static str, reporter_of_calls: &'static str) -> Convention {
    const METRICS: &[&str] = &["istio_request_duration_milliseconds"];
    Convention {
        requests: Side {
            metrics: METRICS,
            kind: Some(("reporter", reporter_of_requests)),
            service: &["destination_workload"],
            namespace: &["destination_workload_namespace"],
        },
        calls: Side {
            metrics: METRICS,
            kind: Some(("reporter", reporter_of_calls)),
            service: &["source_workload"],
            namespace: &["source_workload_namespace"],
        },
        callees: &["destination_workload", "destination_service_name"],
    }
}

/// Where two fit equally well, the first counts.
pub const CONVENTIONS: [Convention; 7] = [
    // OpenTelemetry, with its present names and then its earlier ones.
    Convention {
        requests: side(&[
            "http_server_request_duration_seconds",
            "rpc_server_call_duration_seconds",
            "http_server_duration_milliseconds",
            "rpc_server_duration_milliseconds",
        ]),
        calls: side(&[
            "db_client_operation_duration_seconds",
            "http_client_request_duration_seconds",
            "rpc_client_call_duration_seconds",
            "http_client_duration_milliseconds",
            "rpc_client_duration_milliseconds",
        ]),
        callees: &[
            "server_address",
            "db_namespace",
            "service_peer_name",
            "peer_service",
            "net_peer_name",
            "rpc_service",
        ],
    },
    // The Collector's span metrics, and Tempo's.
    Convention {
        requests: Side { kind: Some(("span_kind", "SPAN_KIND_SERVER")), ..side(SPAN_METRICS) },
        calls: Side { kind: Some(("span_kind", "SPAN_KIND_CLIENT")), ..side(SPAN_METRICS) },
        callees: &[
            "service_peer_name",
            "peer_service",
            "server_address",
            "db_namespace",
            "db_name",
            "net_peer_name",
            "span_name",
        ],
    },
    // Tempo's service graph.
    Convention {
        requests: Side {
            service: &["server"],
            namespace: &[],
            ..side(&["traces_service_graph_request_server_seconds"])
        },
        calls: Side { service: &["client"], namespace: &[], ..side(&["traces_service_graph_request_client_seconds"]) },
        callees: &["server"],
    },
    // Micrometer.
    Convention {
        requests: side(&[MICROMETER]),
        calls: side(&["http_client_requests_seconds"]),
        callees: &["client_name", "clientName"],
    },
    // Istio with sidecars, and then in ambient mode, where a waypoint reports for both sides.
    istio("destination", "source"),
    istio("waypoint", "waypoint"),
    // Linkerd.
    Convention {
        requests: Side { kind: Some(("direction", "inbound")), ..LINKERD },
        calls: Side { kind: Some(("direction", "outbound")), ..LINKERD },
        callees: &["dst_service", "dst_deployment", "authority"],
    },
];

pub const MICROMETER: &str = "http_server_requests_seconds";
const LINKERD: Side = Side { service: &["deployment", "statefulset"], ..side(&["response_latency_ms"]) };
