//! HTTP to Prometheus and its relatives.

use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::time::Duration;

use base64::prelude::{BASE64_STANDARD, Engine};
use memchr::memmem;
use reqwest::header::{AUTHORIZATION, HeaderMap, HeaderValue};
use reqwest::{Response, StatusCode, Url, redirect};
use tokio::sync::{Semaphore, SemaphorePermit};

use super::grid::Grid;
use super::reply::{Answer, Reply, Sample, clip};
use crate::api::{Credentials, Origin, Problem, Prometheus, Reason};
use crate::tls;

const TIMEOUT: Duration = Duration::from_secs(10);
const LARGE_REPLY: usize = 256 << 10;
const MAX_REPLY_MIB: usize = 4;
const MAX_SERIES: usize = 20_000;

/// Large replies take turns to be received, and then to be read, which takes ten times the memory of their text.
static LARGE_REPLIES: Semaphore = Semaphore::const_new(4);
static LARGE_ANSWERS: Semaphore = Semaphore::const_new(1);

pub struct Client {
    api: prometheus_http_query::Client,
    url: Url,
    trusted: bool,
    /// As Google's managed service does.
    refuses_parameters: AtomicBool,
}

impl Client {
    pub fn new(prometheus: &Prometheus, credentials: &Credentials) -> Result<Self, Problem> {
        let invalid = |why: &str| Reason::InvalidSpec.because(format!("spec.prometheus: {why}"));
        let url = prometheus.url.clone().ok_or_else(|| invalid("url is missing; give the address of Prometheus"))?;
        let tls = if url.scheme() == "https" { tls::client_config(credentials) } else { Ok(tls::trusting_nobody()) };

        let mut headers = HeaderMap::new();
        for (name, value) in
            [(AUTHORIZATION.as_str(), &authorization(credentials)), ("x-scope-orgid", &prometheus.tenant)]
        {
            let Some(value) = value else { continue };
            let mut value = HeaderValue::from_str(value).map_err(|_| invalid("the token does not fit in a header"))?;
            value.set_sensitive(true);
            headers.insert(name, value);
        }
        let http = reqwest::Client::builder()
            .tls_backend_preconfigured(tls.map_err(invalid)?)
            .default_headers(headers)
            .user_agent(concat!("tailcache/", env!("CARGO_PKG_VERSION")))
            // A redirect could lead to a server that the administrator has not allowed.
            .redirect(redirect::Policy::none())
            .no_proxy()
            .pool_max_idle_per_host(4)
            .timeout(TIMEOUT)
            .build()
            .map_err(|error| invalid(&error.to_string()))?;
        let api =
            prometheus_http_query::Client::from(http, url.as_str()).map_err(|error| invalid(&error.to_string()))?;
        Ok(Self { api, url, trusted: prometheus.trusted, refuses_parameters: AtomicBool::new(false) })
    }

    /// What `digest` makes of the whole answer to an instant query, or why there is none.
    pub async fn query<T>(&self, promql: &str, digest: impl FnOnce(Answer) -> T) -> Result<T, Problem> {
        self.ask(promql, None, digest).await
    }

    /// Shows `visit` each moment of the `grid` at which the query has samples, in order. It asks for `at_once` moments at
    /// a time, and for fewer if that is more than the store allows.
    pub async fn each_moment(
        &self,
        promql: &str,
        grid: Grid,
        mut at_once: usize,
        mut visit: impl FnMut(i64, &[Sample]),
    ) -> Result<(), Problem> {
        let mut rest = grid;
        while rest.moments() > 0 {
            let (part, after) = rest.split_after(at_once);
            match self.ask(promql, Some(part), |answer| answer.samples).await {
                Ok(mut samples) => {
                    samples.sort_by_key(|sample| sample.time);
                    samples.chunk_by(|a, b| a.time == b.time).for_each(|moment| visit(moment[0].time, moment));
                    rest = after;
                }
                // Stores word their limits in many ways, and some just take too long.
                Err(_) if part.moments() > 1 => at_once = part.moments().div_ceil(4),
                Err(problem) => return Err(problem),
            }
        }
        Ok(())
    }

    async fn ask<T>(&self, promql: &str, grid: Option<Grid>, digest: impl FnOnce(Answer) -> T) -> Result<T, Problem> {
        let with_parameters = !self.refuses_parameters.load(Relaxed);
        let mut response = self.send(promql, grid, with_parameters).await?;
        if with_parameters && response.status() == StatusCode::BAD_REQUEST {
            response = self.send(promql, grid, false).await?;
            self.refuses_parameters.store(response.status().is_success(), Relaxed);
        }
        let status = response.status();
        let (body, _room) = self.body(response).await?;
        if memmem::find_iter(&body, br#""metric""#).count() > MAX_SERIES {
            let message = format!("over {MAX_SERIES} series came back; check that backendLabel has few values");
            return Err(Reason::NoSignal.because(message));
        }
        let _turn = if body.len() > LARGE_REPLY { LARGE_ANSWERS.acquire().await.ok() } else { None };
        let result_type = if grid.is_some() { "matrix" } else { "vector" };
        // A large answer takes long enough to read that it would hold up other policies, and the Lease.
        match tokio::task::spawn_blocking(move || Reply::parse(&body, result_type)).await.ok().flatten() {
            Some(Reply::Answer(answer)) if status.is_success() => Ok(digest(answer)),
            Some(Reply::Partial) => Err(self.unavailable("its answer is partial, or has warnings; check its stores")),
            Some(Reply::WrongType) => Err(Reason::NoSignal.because("the query must give an instant vector")),
            Some(Reply::Error(text)) if status == StatusCode::BAD_REQUEST => Err(Reason::NoSignal
                .because(format!("Prometheus refused the query{}; check its names and syntax", self.detail(&text)))),
            Some(Reply::Error(text)) if status == StatusCode::UNPROCESSABLE_ENTITY => Err(self.unavailable(&format!(
                "it could not run the query{}; check its stores and its limits, such as --query.max-samples, and try \
                 the query there",
                self.detail(&text)
            ))),
            _ => Err(self.unavailable(&explain(status))),
        }
    }

    async fn send(&self, promql: &str, grid: Option<Grid>, with_parameters: bool) -> Result<Response, Problem> {
        // Thanos and VictoriaMetrics answer with part of the data unless they are told not to.
        let parameters = [("partial_response", "false"), ("deny_partial_response", "1")];
        let parameters = parameters.into_iter().filter(|_| with_parameters);
        let response = match grid {
            None => parameters.fold(self.api.query(promql), |it, (name, value)| it.query(name, value)).post_raw().await,
            Some(Grid { first, last, step }) => {
                let request = self.api.query_range(promql, first, last, step as f64);
                parameters.fold(request, |it, (name, value)| it.query(name, value)).post_raw().await
            }
        };
        response.map_err(|error| match &error {
            prometheus_http_query::Error::Client(client) if let Some(cause) = client.inner() => self.unreachable(cause),
            _ => self.unavailable(&tls::explain(&error, Origin::Secret)),
        })
    }

    async fn body(&self, mut response: Response) -> Result<(Vec<u8>, Option<SemaphorePermit<'static>>), Problem> {
        let (mut body, mut room) = (Vec::new(), None);
        while let Some(chunk) = response.chunk().await.map_err(|error| self.unreachable(&error))? {
            if body.len() + chunk.len() > MAX_REPLY_MIB << 20 {
                return Err(self.unavailable(&format!(
                    "its answer is over the limit of {MAX_REPLY_MIB} MiB; check that backendLabel has few values"
                )));
            }
            if room.is_none() && body.len() + chunk.len() > LARGE_REPLY {
                room = LARGE_REPLIES.acquire().await.ok();
            }
            body.extend_from_slice(&chunk);
        }
        Ok((body, room))
    }

    /// A server's own words, if they may be shown.
    fn detail(&self, text: &str) -> String {
        if self.trusted { format!(" ({})", clip(text, 200)) } else { String::new() }
    }

    fn unreachable(&self, error: &reqwest::Error) -> Problem {
        if error.is_timeout() {
            return self.unavailable(&format!("no answer in {TIMEOUT:?}; check its load, and {}", tls::WAY_THERE));
        }
        self.unavailable(&tls::explain(error, Origin::Secret))
    }

    fn unavailable(&self, why: &str) -> Problem {
        Reason::PrometheusUnavailable.because(format!("Prometheus at {}: {why}", self.url))
    }
}

fn authorization(credentials: &Credentials) -> Option<String> {
    let basic = credentials.username.as_ref().map(|username| {
        let password = credentials.password.as_deref().unwrap_or_default();
        format!("Basic {}", BASE64_STANDARD.encode(format!("{username}:{password}")))
    });
    credentials.token.as_ref().map(|token| format!("Bearer {token}")).or(basic)
}

fn explain(status: StatusCode) -> String {
    let cure = match status.as_u16() {
        300..=399 => "redirects are not followed, so give the final URL",
        400 => "check the URL; a TLS server gives this answer to a URL that starts with http and not https",
        401 | 403 => "check prometheus.secretRef and prometheus.tenant",
        429 | 500.. => "check its health and load",
        _ => "this is not the Prometheus query API; check the URL and its path",
    };
    format!("HTTP {status}; {cure}")
}
