//! Reading pages and logging in, over HTTP.

use std::{collections::HashMap, net::SocketAddr, time::Duration};

use anyhow::{Context, Result, ensure};
use reqwest::{Client, RequestBuilder, Url, header};
use serde_json::Value;

use super::wiki::{PASSWORD, USER, title};

pub struct Browser {
    client: Client,
    site: SocketAddr,
    cookies: HashMap<String, String>,
}

impl Browser {
    pub fn new(client: &Client, site: SocketAddr) -> Self {
        Self { client: client.clone(), site, cookies: HashMap::new() }
    }

    /// Returns how long the wiki waited for each backend whose cache missed. The page comes without its skin, which would
    /// double the cost of a hit.
    pub async fn view(&self, page: usize) -> Result<HashMap<String, Duration>> {
        let url = format!("http://{}/index.php?action=render&title={}", self.site, title(page));
        let response = self.client.get(url).send().await?.error_for_status()?;
        let waits = response.headers().get("Waits").context("the wiki sent no waits")?;
        let waits: HashMap<String, f64> = serde_json::from_slice(waits.as_bytes())?;
        response.bytes().await?;
        Ok(waits.into_iter().map(|(backend, seconds)| (backend, Duration::from_secs_f64(seconds))).collect())
    }

    /// It does not ask to be remembered, so the login lasts as long as its session.
    pub async fn log_in(&mut self) -> Result<()> {
        let answer = self.call(self.client.get(self.api("action=query&meta=tokens&type=login"))).await?;
        let token = answer["query"]["tokens"]["logintoken"].as_str().context("the wiki sent no token")?;
        let mut form = Url::parse("form:")?;
        form.query_pairs_mut().extend_pairs([("username", USER), ("password", PASSWORD), ("logintoken", token)]);
        let request = self.client.post(self.api("action=clientlogin&loginreturnurl=http://127.0.0.1/"));
        let request = request.header(header::CONTENT_TYPE, "application/x-www-form-urlencoded");
        let answer = self.call(request.body(form.query().unwrap_or_default().to_owned())).await?;
        ensure!(answer["clientlogin"]["status"] == "PASS", "cannot log in: {answer}");
        Ok(())
    }

    pub async fn is_logged_in(&mut self) -> Result<bool> {
        let answer = self.call(self.client.get(self.api("action=query&meta=userinfo"))).await?;
        Ok(answer["query"]["userinfo"]["name"].as_str().context("the wiki named no user")? == USER)
    }

    fn api(&self, query: &str) -> String {
        format!("http://{}/api.php?format=json&{query}", self.site)
    }

    async fn call(&mut self, request: RequestBuilder) -> Result<Value> {
        let cookies: Vec<_> = self.cookies.iter().map(|(name, value)| format!("{name}={value}")).collect();
        let response = request.header(header::COOKIE, cookies.join("; ")).send().await?.error_for_status()?;
        let set = response.headers().get_all(header::SET_COOKIE).into_iter();
        let pairs = set.filter_map(|cookie| cookie.to_str().ok()?.split(';').next()?.split_once('='));
        self.cookies.extend(pairs.map(|(name, value)| (name.to_owned(), value.to_owned())));
        Ok(serde_json::from_slice(&response.bytes().await?)?)
    }
}
