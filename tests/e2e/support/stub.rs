//! An HTTP server on loopback that says what it is told to and records what it is asked, for what no real Prometheus
//! will do or show.

use std::{
    net::{Ipv4Addr, SocketAddr},
    sync::{Arc, Mutex},
};

use anyhow::Result;
use axum::{
    Router,
    http::{HeaderMap, StatusCode, Uri, header::LOCATION},
    response::{IntoResponse, Response},
};
use serde_json::{Value, json};
use tokio::{net::TcpListener, task::JoinSet};

pub struct Stub {
    address: SocketAddr,
    state: Arc<Mutex<State>>,
    _server: JoinSet<()>,
}

struct State {
    reply: Box<dyn FnMut() -> Response + Send>,
    refuses_parameters: bool,
    requests: Vec<Request>,
}

#[derive(Clone, Debug)]
pub struct Request {
    pub uri: Uri,
    pub headers: HeaderMap,
    pub body: String,
}

impl Stub {
    /// One that answers with [`Stub::blame`].
    pub async fn start() -> Result<Self> {
        let listener = TcpListener::bind((Ipv4Addr::LOCALHOST, 0)).await?;
        let address = listener.local_addr()?;
        let reply = Box::new(|| Self::blame().to_string().into_response());
        let state = Arc::new(Mutex::new(State { reply, refuses_parameters: false, requests: Vec::new() }));
        let shared = state.clone();
        let routes = Router::new().fallback(move |uri: Uri, headers, body: String| {
            let mut state = shared.lock().unwrap();
            let mut parameters = body.split('&').chain(uri.query().into_iter().flat_map(|query| query.split('&')));
            let is_refused = state.refuses_parameters && parameters.any(|parameter| !parameter.starts_with("query="));
            state.requests.push(Request { uri, headers, body });
            let refusal = json!({"error": {"code": 400, "message": "Unknown name", "status": "INVALID_ARGUMENT"}});
            let refusal = (StatusCode::BAD_REQUEST, refusal.to_string());
            std::future::ready(if is_refused { refusal.into_response() } else { (state.reply)() })
        });
        let mut server = JoinSet::new();
        server.spawn(async move { axum::serve(listener, routes).await.unwrap_or_default() });
        Ok(Self { address, state, _server: server })
    }

    /// The query API's reply that puts all blame on `a`.
    pub fn blame() -> Value {
        let series = json!({"metric": {"blocking_backend": "a"}, "value": [0, "100"]});
        json!({"status": "success", "data": {"resultType": "vector", "result": [series]}})
    }

    pub fn answer(&self, status: u16, body: impl ToString) {
        let reply = (StatusCode::from_u16(status).unwrap(), body.to_string());
        self.state.lock().unwrap().reply = Box::new(move || reply.clone().into_response());
    }

    /// Gives each of these answers once, and then none.
    pub fn answer_in_turn(&self, bodies: impl IntoIterator<Item = Value, IntoIter: Send + 'static>) {
        let mut bodies = bodies.into_iter();
        self.state.lock().unwrap().reply =
            Box::new(move || bodies.next().unwrap_or_default().to_string().into_response());
    }

    /// Answers 400 to any parameter but the query, as Google's managed service does.
    pub fn refuse_unknown_parameters(&self) {
        self.state.lock().unwrap().refuses_parameters = true;
    }

    pub fn redirect_to(&self, other: &Self) {
        let reply = (StatusCode::TEMPORARY_REDIRECT, [(LOCATION, other.url() + "/api/v1/query")]);
        self.state.lock().unwrap().reply = Box::new(move || reply.clone().into_response());
    }

    pub fn url(&self) -> String {
        format!("http://{}", self.address)
    }

    pub fn requests(&self) -> Vec<Request> {
        self.state.lock().unwrap().requests.clone()
    }

    /// A header of the latest request.
    pub fn last_header(&self, name: &str) -> Option<String> {
        Some(self.requests().pop()?.headers.get(name)?.to_str().ok()?.to_owned())
    }
}
