//! A file of traces: JSON documents one after another, each in any of the formats that people export.

use std::collections::BTreeMap;

use serde_json::Deserializer;

use super::json::{Json, or_reject};
use super::{console, jaeger, otlp, zipkin};
use crate::traces::span::Sink;

/// Lists of lists, and the envelopes of servers, go no deeper than this.
const MAX_WRAPPING: usize = 4;
const USE_THE_FILE_EXPORTER: &str = "send the spans to a Collector, and give the output of its `file` exporter as JSON";
/// What is often at hand and cannot be read, each by some text that only it has.
const OTHER_FORMATS: [(&str, &str, &str); 9] = [
    ("\u{1f}\u{fffd}", "compressed with gzip", "unpack it with gunzip"),
    ("(\u{fffd}/\u{fffd}", "compressed with zstd", "unpack it with unzstd"),
    ("\u{c}service.name\u{12}", "OTLP protobuf", USE_THE_FILE_EXPORTER),
    ("ResourceSpans #", "the text of the Collector's `debug` exporter", "use its `file` exporter"),
    ("Activity.TraceId:", "the text of .NET's console exporter", USE_THE_FILE_EXPORTER),
    ("traceId: '", "the text of JavaScript's console exporter", USE_THE_FILE_EXPORTER),
    (" [tracer: ", "the text of Java's console exporter", "set OTEL_TRACES_EXPORTER=logging-otlp"),
    ("\"binaryAnnotations\"", "version 1 of Zipkin's JSON", "fetch it from Zipkin's /api/v2/trace/ID"),
    ("\"rootServiceName\"", "the result of a search in Tempo", "fetch each trace from /api/traces/ID"),
];

/// Gives `sink` each span of a file. Returns what is wrong with each part that it passed over, unless that is all of it.
pub fn decode_file(text: &str, sink: Sink) -> Result<Vec<String>, String> {
    let (mut faults, mut is_any_read) = (Vec::new(), false);
    for (line, document) in documents(text) {
        match document.map(|document| emit(document, 0, sink)) {
            Ok(Ok(())) => is_any_read = true,
            Ok(Err(why)) => faults.push(format!("line {line} {why}")),
            Err(error) if error.is_eof() => faults.push(format!("line {line} begins JSON that is cut short")),
            Err(error) => {
                let (line, text) = (line + error.line().max(1) - 1, error.to_string());
                faults
                    .push(format!("line {line} is not JSON ({})", text.split(" at line ").next().unwrap_or_default()));
            }
        }
    }
    let Some(fault) = faults.first().filter(|_| !is_any_read) else { return Ok(faults) };
    Err(match OTHER_FORMATS.iter().find(|(mark, ..)| text.contains(mark)) {
        Some((_, format, cure)) => format!("it is {format}; {cure}"),
        None => format!("it is not OTLP, Jaeger or Zipkin JSON: {fault}"),
    })
}

/// Each with the number of the line on which it begins.
fn documents(text: &str) -> Vec<(usize, serde_json::Result<Json<'_>>)> {
    let (mut found, mut line, mut end) = (Vec::new(), 1, 0);
    let lines_in = |text: &str| text.matches('\n').count();
    let mut stream = Deserializer::from_str(text).into_iter();
    while let Some(Ok(document)) = stream.next() {
        let source = &text[end..stream.byte_offset()];
        line += lines_in(source);
        found.push((line - lines_in(source.trim_start()), Ok(document)));
        end += source.len();
    }
    // After a fault, each line that is not indented begins anew, and may have a logger's words before its JSON.
    while end < text.len() {
        let entry = first_entry(&text[end..]);
        let is_list = entry.starts_with("[{") || entry.starts_with("[[");
        let start = entry.lines().next().and_then(|first| first.find('{')).filter(|_| !is_list).unwrap_or_default();
        found.extend(Deserializer::from_str(&entry[start..]).into_iter().map(|document| (line, document)));
        line += lines_in(entry);
        end += entry.len();
    }
    found
}

/// The first line, and those after it that can only be its continuation.
fn first_entry(text: &str) -> &str {
    let mut lines = text.split_inclusive('\n');
    let continues = |line: &&str| line.starts_with(|first: char| first.is_whitespace() || "}]".contains(first));
    let length = lines.next().into_iter().chain(lines.take_while(continues)).map(str::len).sum();
    &text[..length]
}

/// Tells the format of a document by the names of its fields.
fn emit(document: Json, wrapping: usize, sink: Sink) -> Result<(), &'static str> {
    const STRANGE: &str = "has no spans in a known format";
    if wrapping > MAX_WRAPPING {
        return Err(STRANGE);
    }
    if document.is_list() {
        let faults: Vec<_> = document.items().into_iter().map(|item| emit(item, wrapping + 1, sink).err()).collect();
        if let [Some(first), ..] = faults[..]
            && faults.iter().all(Option::is_some)
        {
            return Err(first);
        }
        faults.into_iter().flatten().for_each(|_| sink(Err("an item of a list is not a span or a trace")));
        return Ok(());
    }

    let fields: BTreeMap<String, Json> = document.object().ok_or(STRANGE)?;
    let any = |names: &[&str]| names.iter().find_map(|name| fields.get(*name).filter(|field| !field.is_absent()));
    if any(&["resourceSpans", "resource_spans", "batches"]).is_some() {
        otlp::emit(document.source(), sink).or(Err("is not OTLP all through"))?;
    } else if any(&["scopeSpans"]).is_some() {
        // From Java's `logging-otlp` exporter.
        document.object::<otlp::ResourceSpans>().ok_or("is not OTLP all through")?.emit(sink);
    } else if let Some(inner) = any(&["trace", "result", "data"]) {
        // The envelopes of Tempo's API and of Jaeger's two.
        emit(*inner, wrapping + 1, sink)?;
    } else if any(&["spans"]).is_some() {
        document.object::<jaeger::Trace>().ok_or("is not Jaeger's JSON all through")?.emit(sink);
    } else if any(&["traceId"]).is_some() && any(&["id"]).is_some() && any(&["binaryAnnotations"]).is_none() {
        or_reject(sink, |sink| zipkin::emit(document, sink));
    } else if any(&["SpanContext"]).is_some() || any(&["context"]).is_some() && any(&["start_time"]).is_some() {
        or_reject(sink, |sink| console::emit(document, sink));
    } else if any(&["resourceMetrics", "resourceLogs", "resource_metrics"]).is_none() {
        // The Collector and the SDKs may write those other signals to the same file.
        return Err(STRANGE);
    }
    Ok(())
}
