//! A span as it was sent, and as it is kept.

use super::names::Name;

/// Takes each span that is decoded, or the reason why one could not be.
pub type Sink<'s> = &'s mut dyn FnMut(Result<&RawSpan, &'static str>);

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Kind {
    #[default]
    Unspecified,
    Internal,
    Server,
    Client,
    Producer,
    Consumer,
}

impl Kind {
    pub const UNKNOWN: &str = "a span has a kind that OpenTelemetry does not know";
    /// In the order of their numbers.
    const ALL: [(Self, &str); 6] = [
        (Self::Unspecified, "unspecified"),
        (Self::Internal, "internal"),
        (Self::Server, "server"),
        (Self::Client, "client"),
        (Self::Producer, "producer"),
        (Self::Consumer, "consumer"),
    ];

    pub fn from_number(number: u64) -> Option<Self> {
        Some(Self::ALL.get(usize::try_from(number).ok()?)?.0)
    }

    /// `SPAN_KIND_SERVER`, `SpanKind.SERVER`, `Server` or `server`.
    pub fn from_name(name: &str) -> Option<Self> {
        let name = name.rsplit(['_', '.']).next().filter(|name| !name.is_empty()).unwrap_or("unspecified");
        Some(Self::ALL.iter().find(|(_, known)| known.eq_ignore_ascii_case(name))?.0)
    }

    pub fn is_outbound(self) -> bool {
        matches!(self, Self::Client | Self::Producer)
    }
}

/// Borrows from the message that it came in. Times are nanoseconds, and a `parent` of zero is none.
#[derive(Clone, Copy, Debug, Default)]
pub struct RawSpan<'a> {
    pub trace: u128,
    pub id: u64,
    pub parent: u64,
    pub service: &'a str,
    pub namespace: &'a str,
    pub name: &'a str,
    pub kind: Kind,
    pub start: u64,
    pub end: u64,
    pub has_error_status: bool,
    pub trace_state: &'a str,
    pub attributes: &'a [(&'a str, Value<'a>)],
    /// Some attribute of it or of its resource could not be read, and is missing from the others.
    pub has_lost_an_attribute: bool,
}

/// A list stands for its first item.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Value<'a> {
    Text(&'a str),
    Integer(i64),
    Boolean(bool),
}

impl<'a> RawSpan<'a> {
    /// A span of which only its resource is known so far.
    pub fn of_resource(attributes: &[(&'a str, Value<'a>)], has_lost_an_attribute: bool) -> Self {
        let text = |key| text_of(attributes, key).unwrap_or_default();
        let (service, namespace) = (text("service.name"), text("service.namespace"));
        Self { service, namespace, has_lost_an_attribute, ..Self::default() }
    }

    pub fn attribute(&self, key: &str) -> Option<Value<'a>> {
        self.attributes.iter().find(|(name, _)| *name == key).map(|(_, value)| *value)
    }

    /// The first of `keys` that has some text.
    pub fn text(&self, keys: &[&str]) -> Option<&'a str> {
        keys.iter().find_map(|key| text_of(self.attributes, key))
    }
}

fn text_of<'a>(attributes: &[(&'a str, Value<'a>)], key: &str) -> Option<&'a str> {
    match attributes.iter().find(|(name, _)| *name == key)? {
        (_, Value::Text(text)) if !text.is_empty() => Some(text),
        _ => None,
    }
}

/// Millions of these are held at once.
#[derive(Clone, Copy, Debug)]
pub struct Span {
    pub id: u64,
    pub parent: u64,
    pub start: u64,
    pub end: u64,
    /// A bit for each callee rule that its attributes satisfy.
    pub rules: u64,
    pub service: Service,
    /// Kept only where a person will read it.
    pub name: Name,
    pub callee: CalleeId,
    /// How many requests it stands for, if its trace was sampled.
    pub weight: f32,
    pub kind: Kind,
    pub role: Role,
    pub outcome: Outcome,
    pub stage: Stage,
}

const _: () = assert!(size_of::<Span>() == 64);

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Service {
    pub name: Name,
    /// [`Name::EMPTY`] if it has none.
    pub namespace: Name,
}

/// Stands for what a span's attributes say of its callee.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct CalleeId(pub u32);

/// What kind of program made a span.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Role {
    Application,
    Proxy,
    /// A proxy that says that it sends a call on to another service.
    Exit,
    /// A sidecar that hands a call to the application in its own pod.
    Entrance,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Outcome {
    Ended,
    Failed,
    /// It stayed open on purpose, as a WebSocket does.
    Streamed,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Stage {
    /// It has not been looked at. It is wanted if the rules count its service and route.
    New {
        is_wanted: bool,
    },
    Seen,
    /// It is a request, and is in the histogram.
    Counted,
}

impl Span {
    pub fn duration(&self) -> u64 {
        self.end - self.start
    }
}
