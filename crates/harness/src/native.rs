//! The fields of a native histogram, by their numbers in `metrics.proto` of Prometheus's client model.

#[derive(prost::Message)]
pub struct MetricFamily {
    #[prost(string, tag = 1)]
    pub name: String,
    #[prost(int32, tag = 3)]
    pub kind: i32,
    #[prost(message, repeated, tag = 4)]
    pub metrics: Vec<Metric>,
}

#[derive(prost::Message)]
pub struct Metric {
    #[prost(message, required, tag = 1)]
    pub label: Label,
    #[prost(message, required, tag = 7)]
    pub histogram: Histogram,
}

#[derive(prost::Message)]
pub struct Label {
    #[prost(string, tag = 1)]
    pub name: String,
    #[prost(string, tag = 2)]
    pub value: String,
}

#[derive(prost::Message)]
pub struct Histogram {
    #[prost(uint64, tag = 1)]
    pub count: u64,
    #[prost(sint32, tag = 5)]
    pub schema: i32,
    #[prost(message, required, tag = 12)]
    pub span: BucketSpan,
    #[prost(sint64, repeated, tag = 13)]
    pub deltas: Vec<i64>,
}

#[derive(prost::Message)]
pub struct BucketSpan {
    #[prost(sint32, tag = 1)]
    pub offset: i32,
    #[prost(uint32, tag = 2)]
    pub length: u32,
}
