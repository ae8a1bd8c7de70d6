//! The commands reach a cluster wherever kubectl does. Each case runs both.

use std::{
    env,
    ffi::OsStr,
    fs,
    net::{Ipv4Addr, SocketAddr},
    path::PathBuf,
};

use anyhow::{Context, Result, ensure};
use serde_json::{Value, json};
use tailcache_harness::Output;
use tempfile::TempDir;
use tokio::{
    io::{AsyncBufReadExt, AsyncWriteExt, BufReader, copy_bidirectional},
    net::{TcpListener, TcpStream},
    task::JoinSet,
};

use crate::support::*;

/// A namespace with one policy, and a copy of its kubeconfig to edit.
struct Access {
    namespace: Namespace,
    kubeconfig: Value,
    folder: TempDir,
}

impl Access {
    async fn new() -> Result<Self> {
        let namespace = Namespace::new().await?;
        let policy = Policy::new("64Mi").objective(blame(&[("a", 100)])).backend(by_label("a", "a", "redis"));
        namespace.apply(&policy.named("reached")).await?;
        let kubeconfig = serde_json::from_slice(&fs::read(namespace.cluster().kubeconfig())?)?;
        Ok(Self { namespace, kubeconfig, folder: TempDir::new()? })
    }

    fn cluster(&mut self) -> &mut Value {
        &mut self.kubeconfig["clusters"][0]["cluster"]
    }

    /// Gives the API server a name that only the returned proxy can reach.
    async fn hide_behind_a_proxy(&mut self) -> Result<Proxy> {
        let address = self.cluster()["server"].as_str().and_then(|url| url.strip_prefix("https://"));
        let proxy = Proxy::to(Some(address.context("no server")?.parse()?)).await?;
        self.cluster()["server"] = json!("https://cluster.invalid:6443");
        self.cluster()["tls-server-name"] = json!("kubernetes");
        Ok(proxy)
    }

    fn file(&self, name: &str, content: &Value) -> Result<PathBuf> {
        let path = self.folder.path().join(name);
        fs::write(&path, content.to_string())?;
        Ok(path)
    }

    /// Fails unless kubectl and the plugin both list the policy, with these variables set.
    async fn both_reach_it(&self, variables: &[(&str, &str)]) -> Result<()> {
        self.both_reach_it_by(self.file("kubeconfig", &self.kubeconfig)?.as_os_str(), variables).await
    }

    async fn both_reach_it_by(&self, kubeconfig: &OsStr, variables: &[(&str, &str)]) -> Result<()> {
        for args in [["get", "tailcache"], ["tailcache", "status"]] {
            let mut command = self.namespace.command("kubectl")?;
            command.args(args).args(["-n", self.namespace.name()]).env("KUBECONFIG", kubeconfig);
            command.env_remove("NO_PROXY").env_remove("no_proxy").envs(variables.iter().copied());
            let output = Output::of(command, "").await?;
            ensure!(output.stdout.contains("reached"), "kubectl {args:?} with {variables:?}: {output}");
        }
        Ok(())
    }
}

/// An HTTP proxy that answers every `CONNECT` with a tunnel to one server, or hangs up if it has none.
struct Proxy {
    url: String,
    _task: JoinSet<()>,
}

impl Proxy {
    async fn to(server: Option<SocketAddr>) -> Result<Self> {
        let listener = TcpListener::bind((Ipv4Addr::LOCALHOST, 0)).await?;
        let url = format!("http://{}", listener.local_addr()?);
        let mut task = JoinSet::new();
        task.spawn(async move {
            while let Ok((client, _)) = listener.accept().await {
                if let Some(server) = server {
                    tokio::spawn(tunnel(client, server));
                }
            }
        });
        Ok(Self { url, _task: task })
    }
}

async fn tunnel(client: TcpStream, server: SocketAddr) -> Result<()> {
    let (mut client, mut request) = (BufReader::new(client), String::new());
    while !request.ends_with("\r\n\r\n") && client.read_line(&mut request).await? > 0 {}
    client.write_all(b"HTTP/1.1 200 OK\r\n\r\n").await?;
    copy_bidirectional(&mut client, &mut TcpStream::connect(server).await?).await?;
    Ok(())
}

#[tokio::test]
async fn proxy_is_passed_by_for_no_proxy_and_for_loopback() -> Result<()> {
    let (mut access, proxy) = tokio::try_join!(Access::new(), Proxy::to(None))?;
    access.both_reach_it(&[("HTTPS_PROXY", &proxy.url)]).await?;

    // This spelling reaches loopback, but neither client knows it for loopback.
    let server = access.cluster()["server"].as_str().context("no server")?.replace("127.0.0.1", "LOCALHOST");
    access.cluster()["server"] = json!(server);
    access.cluster()["tls-server-name"] = json!("kubernetes");
    assert!(access.both_reach_it(&[("HTTPS_PROXY", &proxy.url)]).await.is_err());
    access.both_reach_it(&[("HTTPS_PROXY", &proxy.url), ("NO_PROXY", ",example.invalid, LOCALHOST,")]).await
}

#[tokio::test]
async fn proxy_of_the_environment_is_used() -> Result<()> {
    let mut access = Access::new().await?;
    let proxy = access.hide_behind_a_proxy().await?;
    access.both_reach_it(&[("HTTPS_PROXY", &proxy.url)]).await
}

#[tokio::test]
async fn proxy_of_the_kubeconfig_is_used_whatever_no_proxy_says() -> Result<()> {
    let mut access = Access::new().await?;
    let proxy = access.hide_behind_a_proxy().await?;
    access.cluster()["proxy-url"] = json!(proxy.url);
    access.both_reach_it(&[]).await?;
    access.both_reach_it(&[("NO_PROXY", "*")]).await
}

#[tokio::test]
async fn credentials_come_from_an_exec_plugin() -> Result<()> {
    const VERSION: &str = "client.authentication.k8s.io/v1";
    let mut access = Access::new().await?;
    let user = &mut access.kubeconfig["users"][0]["user"];
    let credential = json!({"apiVersion": VERSION, "kind": "ExecCredential", "status": user.take()}).to_string();
    *user = json!({"exec": {"apiVersion": VERSION, "command": "/bin/echo", "args": [credential], "interactiveMode": "Never"}});
    access.both_reach_it(&[]).await
}

#[tokio::test]
async fn files_in_kubeconfig_are_merged_and_a_missing_one_is_skipped() -> Result<()> {
    let mut access = Access::new().await?;
    let users = json!({"apiVersion": "v1", "kind": "Config", "users": access.kubeconfig["users"]});
    access.kubeconfig["users"] = json!([]);
    let files =
        [access.folder.path().join("missing"), access.file("users", &users)?, access.file("rest", &access.kubeconfig)?];
    access.both_reach_it_by(&env::join_paths(files)?, &[]).await
}
