//! A real Kubernetes API server, with no controllers and no nodes.

use std::{
    fs,
    os::unix::fs::PermissionsExt,
    path::{Path, PathBuf},
    process::{Command, Stdio},
    sync::atomic::{AtomicU32, Ordering},
    time::Duration,
};

use anyhow::{Context, Result, ensure};
use k8s_openapi::api::core::v1::Namespace;
use kube::{
    Api, Client, Config,
    config::{KubeConfigOptions, Kubeconfig},
};
use rcgen::KeyPair;
use serde_json::json;
use tempfile::TempDir;
use tokio::net::TcpStream;

use crate::http::install_crypto;
use crate::net::free_address;
use crate::process::{Output, Process};
use crate::wait::eventually;

/// etcd and kube-apiserver. [`run_pod`](Self::run_pod) plays the kubelet.
///
/// It belongs to no async runtime, so tests that each have their own can share one cluster.
pub struct Cluster {
    api_server: Process,
    api_command: Command,
    _etcd: Process,
    tools: PathBuf,
    namespaces: AtomicU32,
    folder: TempDir,
}

impl Cluster {
    /// Starts both servers and waits until the API is ready. The first start on a machine builds them.
    pub async fn start() -> Result<Self> {
        Self::start_with(&[]).await
    }

    /// Like [`start`](Self::start), with more flags for the API server.
    pub async fn start_with(flags: &[&str]) -> Result<Self> {
        // No controller makes the default service account that this plugin would demand of every pod.
        Self::launch(built_by("path", &[]).await?, &[&["--disable-admission-plugins=ServiceAccount"], flags].concat())
            .await
    }

    pub(crate) async fn launch(tools: PathBuf, flags: &[&str]) -> Result<Self> {
        let folder = tempfile::Builder::new().prefix("tailcache-cluster-").tempdir()?;
        let (etcd, etcd_url) = start_etcd(&tools, folder.path()).await?;
        let mut api_command = api_server_command(&tools, folder.path(), &etcd_url)?;
        let api_server = Process::spawn(api_command.args(flags))?;
        let cluster = Self { api_server, api_command, _etcd: etcd, tools, namespaces: AtomicU32::new(0), folder };
        cluster.api_server.ready(|| cluster.probe()).await?;
        Ok(cluster)
    }

    /// A kubeconfig file with an administrator's rights.
    pub fn kubeconfig(&self) -> PathBuf {
        self.folder.path().join("kubeconfig")
    }

    /// Holds the kubeconfig and the server's keys.
    pub(crate) fn folder(&self) -> &Path {
        self.folder.path()
    }

    /// The folder that holds `kubectl` and `helm`.
    pub fn tools(&self) -> &Path {
        &self.tools
    }

    /// The API server's process, to freeze or thaw it, or to read its log.
    pub fn api_server(&self) -> &Process {
        &self.api_server
    }

    /// Kills the API server, if it still runs, and starts it again with the objects that it had.
    pub async fn restart_api_server(&mut self) -> Result<()> {
        self.api_server.kill();
        self.api_server = Process::spawn(&mut self.api_command)?;
        self.api_server.ready(|| self.probe()).await
    }

    /// A new client with an administrator's rights, tied to the caller's runtime.
    pub async fn client(&self) -> Result<Client> {
        install_crypto();
        let kubeconfig = Kubeconfig::read_from(self.kubeconfig())?;
        let mut config = Config::from_custom_kubeconfig(kubeconfig, &KubeConfigOptions::default()).await?;
        config.proxy_url = None;
        Ok(config.try_into()?)
    }

    /// Creates a namespace whose name starts with `prefix` and has not been used, and returns the name.
    pub async fn namespace(&self, prefix: &str) -> Result<String> {
        let name = format!("{prefix}-{}", self.namespaces.fetch_add(1, Ordering::Relaxed));
        let namespace = serde_json::from_value(json!({"metadata": {"name": name}}))?;
        Api::<Namespace>::all(self.client().await?).create(&Default::default(), &namespace).await?;
        Ok(name)
    }

    /// A command that runs `program` against this cluster, and never against one that the environment names.
    pub fn command(&self, program: impl AsRef<Path>) -> Command {
        let mut command = Command::new(program.as_ref());
        command
            .env("KUBECONFIG", self.kubeconfig())
            .env("KUBECACHEDIR", self.folder.path().join("cache"))
            .env_remove("KUBERNETES_SERVICE_HOST");
        for proxy in ["HTTP_PROXY", "HTTPS_PROXY", "http_proxy", "https_proxy"] {
            command.env_remove(proxy);
        }
        command
    }

    /// Runs `kubectl` and returns what it prints. If it fails, the error holds its complaint.
    pub async fn kubectl(&self, args: &[&str]) -> Result<String> {
        self.run_tool("kubectl", args, "").await
    }

    /// Runs `helm`, like [`kubectl`](Self::kubectl).
    pub async fn helm(&self, args: &[&str]) -> Result<String> {
        self.run_tool("helm", args, "").await
    }

    /// Runs `kubectl apply` on YAML or JSON text. Objects that name no namespace go to `default`.
    pub async fn apply(&self, yaml: &str) -> Result<String> {
        self.run_tool("kubectl", &["apply", "-f", "-"], yaml).await
    }

    /// Like [`apply`](Self::apply), in the given namespace.
    pub async fn apply_in(&self, namespace: &str, yaml: &str) -> Result<String> {
        self.run_tool("kubectl", &["apply", "-n", namespace, "-f", "-"], yaml).await
    }

    /// Applies CustomResourceDefinitions and waits until the server serves them.
    pub async fn install_crds(&self, yaml: &str) -> Result<()> {
        self.apply(yaml).await?;
        let wait = ["wait", "--for=condition=Established", "--timeout=60s", "-f", "-"];
        // kubectl fails, rather than waits, while a new definition has no conditions at all.
        let established = || self.run_tool("kubectl", &wait, yaml);
        eventually("the definitions to be served", Duration::from_secs(60), established).await.map(drop)
    }

    async fn run_tool(&self, tool: &str, args: &[&str], input: &str) -> Result<String> {
        let mut command = self.command(self.tools.join(tool));
        command.args(args);
        Output::of(command, input).await?.success().with_context(|| format!("{tool} {} failed", args.join(" ")))
    }

    async fn probe(&self) -> Result<()> {
        let client = self.client().await?;
        client.request_text(axum::http::Request::get("/readyz").body(Vec::new())?).await?;
        // The server makes this namespace shortly after it reports ready.
        Api::<Namespace>::all(client).get("default").await?;
        Ok(())
    }
}

/// The folder that a script in `tools/` prints. The script tells the terminal if it has to build first.
pub(crate) async fn built_by(script: &str, args: &[&str]) -> Result<PathBuf> {
    let mut command =
        tokio::process::Command::new(Path::new(env!("CARGO_MANIFEST_DIR")).join("../../tools").join(script));
    let child = command.args(args).stdout(Stdio::piped()).kill_on_drop(true).spawn();
    let output = child.with_context(|| format!("cannot run tools/{script}"))?.wait_with_output().await?;
    ensure!(output.status.success(), "tools/{script} failed");
    Ok(String::from_utf8(output.stdout)?.trim_end().into())
}

async fn start_etcd(tools: &Path, folder: &Path) -> Result<(Process, String)> {
    let address = free_address()?;
    let (url, peer_url) = (format!("http://{address}"), format!("http://{}", free_address()?));
    let etcd = Process::spawn(
        Command::new(tools.join("etcd"))
            .current_dir(folder)
            .args(["--data-dir=etcd", "--unsafe-no-fsync", "--log-level=warn"])
            // A lone member has nobody to wait for before it elects itself.
            .args(["--heartbeat-interval=20", "--election-timeout=200"])
            .args(["--listen-client-urls", &url, "--advertise-client-urls", &url])
            .args(["--listen-peer-urls", &peer_url, "--initial-advertise-peer-urls", &peer_url])
            .arg(format!("--initial-cluster=default={peer_url}")),
    )?;
    etcd.ready(|| async { Ok(TcpStream::connect(address).await.map(drop)?) }).await?;
    Ok((etcd, url))
}

/// Writes the server's keys and a kubeconfig into `folder`, and returns the command that starts it.
fn api_server_command(tools: &Path, folder: &Path, etcd_url: &str) -> Result<Command> {
    let address = free_address()?;
    let signing_key = KeyPair::generate()?;
    // A fresh key is the source of randomness at hand; other users of the machine must not guess the token.
    let token: String = KeyPair::generate()?.public_key_raw().iter().map(|byte| format!("{byte:02x}")).collect();
    let kubeconfig = json!({
        "apiVersion": "v1",
        "kind": "Config",
        "current-context": "local",
        "contexts": [{"name": "local", "context": {"cluster": "local", "user": "admin"}}],
        "users": [{"name": "admin", "user": {"token": token}}],
        "clusters": [{"name": "local", "cluster": {
            "server": format!("https://{address}"),
            "certificate-authority": folder.join("certs/apiserver.crt"),
        }}],
    });
    fs::set_permissions(folder, fs::Permissions::from_mode(0o700))?;
    fs::write(folder.join("kubeconfig"), kubeconfig.to_string())?;
    fs::write(folder.join("tokens.csv"), format!("{token},admin,1,system:masters\n"))?;
    fs::write(folder.join("accounts.key"), signing_key.serialize_pem())?;
    fs::write(folder.join("accounts.pub"), signing_key.public_key_pem())?;
    let mut command = Command::new(tools.join("kube-apiserver"));
    command
        .current_dir(folder)
        .arg(format!("--etcd-servers={etcd_url}"))
        .arg(format!("--secure-port={}", address.port()))
        .args([
            "--bind-address=127.0.0.1",
            "--advertise-address=127.0.0.1",
            "--endpoint-reconciler-type=none",
            "--cert-dir=certs",
            "--token-auth-file=tokens.csv",
            "--authorization-mode=RBAC",
            "--service-account-key-file=accounts.pub",
            "--service-account-signing-key-file=accounts.key",
            "--service-account-issuer=https://kubernetes.default.svc",
            "--service-cluster-ip-range=10.96.0.0/24",
        ]);
    Ok(command)
}
