//! How the usual sources name a histogram of requests and one of calls.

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

const SERVICE: &[&str] = &["service_name", "application", "service", "job"];
const NAMESPACE: &[&str] = &["namespace", "k8s_namespace_name", "service_namespace"];
const SPAN_METRICS: &[&str] = &[
    "traces_span_metrics_duration_milliseconds",
    "traces_span_metrics_duration_seconds",
    "traces_spanmetrics_latency",
];

const fn side(metrics: &'static [&'static str]) -> Side {
    Side { metrics, kind: None, service: SERVICE, namespace: NAMESPACE }
}

/// Where two fit equally well, the first counts.
pub const CONVENTIONS: [Convention; 6] = [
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
        callees: &["server_address", "db_namespace", "peer_service", "net_peer_name", "rpc_service"],
    },
    // The Collector's span metrics, and Tempo's.
    Convention {
        requests: Side { kind: Some(("span_kind", "SPAN_KIND_SERVER")), ..side(SPAN_METRICS) },
        calls: Side { kind: Some(("span_kind", "SPAN_KIND_CLIENT")), ..side(SPAN_METRICS) },
        callees: &["peer_service", "server_address", "db_namespace", "db_name", "net_peer_name", "span_name"],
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
    // Istio.
    Convention {
        requests: Side {
            metrics: &["istio_request_duration_milliseconds"],
            kind: Some(("reporter", "destination")),
            service: &["destination_workload"],
            namespace: &["destination_workload_namespace"],
        },
        calls: Side {
            metrics: &["istio_request_duration_milliseconds"],
            kind: Some(("reporter", "source")),
            service: &["source_workload"],
            namespace: &["source_workload_namespace"],
        },
        callees: &["destination_workload", "destination_service_name"],
    },
    // Linkerd.
    Convention {
        requests: Side { kind: Some(("direction", "inbound")), ..LINKERD },
        calls: Side { kind: Some(("direction", "outbound")), ..LINKERD },
        callees: &["dst_service", "dst_deployment", "authority"],
    },
];

pub const MICROMETER: &str = "http_server_requests_seconds";
const LINKERD: Side = Side { service: &["deployment", "statefulset"], ..side(&["response_latency_ms"]) };
