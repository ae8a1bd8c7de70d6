//! A cluster with a real node: a kubelet, containerd and cgroup v2 in a QEMU guest, which `tools/node` builds.
//!
//! The control plane runs here, on loopback. The guest has no route out, and reaches only two ports of this machine.

use std::{
    fs,
    net::SocketAddr,
    path::{Path, PathBuf},
    process::Command,
    time::Duration,
};

use anyhow::{Context, Result, ensure};
use serde_json::Value;
use tempfile::TempDir;
use tokio::{
    io::{AsyncReadExt, AsyncWriteExt},
    net::TcpStream,
    time::timeout,
};

use crate::cluster::{Cluster, built_by};
use crate::net::{free_address, free_port};
use crate::process::{Output, Process};
use crate::wait::eventually;

/// The guest is emulated, and slow.
const BOOT_DEADLINE: Duration = Duration::from_secs(300);
const COMMAND_DEADLINE: Duration = Duration::from_secs(120);
/// The `kubernetes` Service. There is no kube-proxy, so QEMU forwards it.
const API_SERVER: &str = "10.96.0.1:443";

/// One node, named `localhost` so that the API server finds its kubelet on a forwarded port.
pub struct Node {
    guest: Process,
    _controllers: [Process; 2],
    cluster: Cluster,
    shell: SocketAddr,
    kubelet_port: u16,
    _folder: TempDir,
}

impl Node {
    /// Where pods reach the server that [`start`](Self::start) was given.
    pub const FORWARDED: &str = "10.96.255.90:9090";

    /// Boots it with these image files loaded, beside `localhost/{redis,memcached,idle}:test`, and waits until it is Ready.
    pub async fn start(images: &[PathBuf], forwarded: SocketAddr) -> Result<Self> {
        let (tools, machine) = (built_by("path", &["--node"]).await?, built_by("node/build", &[]).await?);
        let cluster = Cluster::launch(tools, &["--kubelet-preferred-address-types=Hostname"]).await?;
        let controllers = start_controllers(&cluster)?;

        let folder = tempfile::Builder::new().prefix("tailcache-node-").tempdir()?;
        let (shell, kubelet_port) = (free_address()?, free_port()?);
        let (files, api_server) = pack_files(folder.path(), &cluster, images, kubelet_port).await?;
        let relay = |to: SocketAddr| format!("cmd:{}/busybox nc {} {}", machine.display(), to.ip(), to.port());
        let network = [
            "user,id=net,restrict=on,ipv6=off,net=10.96.0.0/16,host=10.96.255.2,dns=10.96.255.3,dhcpstart=10.96.255.15",
            &format!("hostfwd=tcp:{shell}-:22,hostfwd=tcp:127.0.0.1:{kubelet_port}-:{kubelet_port}"),
            &format!("guestfwd=tcp:{API_SERVER}-{}", relay(api_server)),
            &format!("guestfwd=tcp:{}-{}", Self::FORWARDED, relay(forwarded)),
        ];
        let guest = Process::spawn(
            Command::new("qemu-system-x86_64")
                .current_dir(&machine)
                .args(["-accel", "tcg,thread=multi", "-cpu", "Nehalem", "-smp", "2", "-m", "4096"])
                .args(["-nodefaults", "-display", "none", "-no-reboot", "-serial", "file:/dev/stdout"])
                .args(["-kernel", "kernel", "-initrd", "initramfs"])
                .args(["-append", "console=ttyS0 quiet panic=-1 mitigations=off tsc=reliable"])
                .args(["-drive", "file=disk,format=raw,if=virtio,snapshot=on"])
                .args(["-drive", &format!("file={},format=raw,if=virtio", files.display())])
                .args(["-device", "virtio-net-pci,netdev=net,romfile=", "-netdev", &network.join(",")]),
        )?;

        let node = Self { guest, _controllers: controllers, cluster, shell, kubelet_port, _folder: folder };
        let is_ready = || node.cluster.kubectl(&["wait", "--for=create", "--for=condition=Ready", "node/localhost"]);
        let booted = eventually("the node to be Ready", BOOT_DEADLINE, is_ready).await;
        booted.with_context(|| format!("its console ends:\n{}", node.guest.log_tail()))?;
        Ok(node)
    }

    pub fn cluster(&self) -> &Cluster {
        &self.cluster
    }

    /// The kubelet's own figures of its pods' memory, which are some seconds old.
    pub async fn kubelet_stats(&self) -> Result<serde_json::Value> {
        // It makes its certificate itself, at each boot.
        let client =
            reqwest::Client::builder().no_proxy().tls_danger_accept_invalid_certs(true).timeout(COMMAND_DEADLINE);
        let url = format!("https://127.0.0.1:{}/stats/summary?only_cpu_and_memory=true", self.kubelet_port);
        Ok(serde_json::from_str(&client.build()?.get(url).send().await?.error_for_status()?.text().await?)?)
    }

    /// Runs a shell command in the guest, as root, and returns what it prints.
    pub async fn run(&self, command: &str) -> Result<String> {
        let exchange = async {
            let mut shell = TcpStream::connect(self.shell).await?;
            shell.write_all(format!("({command}\n) </dev/null 2>&1; printf '\\n%s' $?; exit\n").as_bytes()).await?;
            let mut reply = String::new();
            shell.read_to_string(&mut reply).await?;
            anyhow::Ok(reply)
        };
        let reply = timeout(COMMAND_DEADLINE, exchange).await.with_context(|| format!("`{command}` did not end"))??;
        let (printed, status) = reply.rsplit_once('\n').context("the guest's shell hung up")?;
        ensure!(status == "0", "`{command}` ended with {status} in the guest: {printed}");
        Ok(printed.trim_end().to_owned())
    }
}

fn start_controllers(cluster: &Cluster) -> Result<[Process; 2]> {
    let start = |program: &str, flags: &[&str]| {
        let mut command = Command::new(cluster.tools().join(program));
        let common = ["--kubeconfig=kubeconfig", "--leader-elect=false", "--secure-port=0"];
        Process::spawn(command.current_dir(cluster.folder()).args(common).args(flags))
    };
    let flags = [
        "--root-ca-file=certs/apiserver.crt",
        "--service-account-private-key-file=accounts.key",
        "--node-monitor-grace-period=5m",
    ];
    Ok([start("kube-controller-manager", &flags)?, start("kube-scheduler", &[])?])
}

/// Writes the guest's second disk. Returns its path, and the API server's address on this machine.
async fn pack_files(
    folder: &Path,
    cluster: &Cluster,
    images: &[PathBuf],
    kubelet_port: u16,
) -> Result<(PathBuf, SocketAddr)> {
    let (files, disk) = (folder.join("files"), folder.join("files.tar"));
    fs::create_dir_all(files.join("images"))?;
    for (index, image) in images.iter().enumerate() {
        let copy = files.join(format!("images/{index}.tar"));
        fs::copy(image, copy).with_context(|| format!("cannot read {}", image.display()))?;
    }

    let mut kubeconfig: Value = serde_json::from_slice(&fs::read(cluster.kubeconfig())?)?;
    let server = &mut kubeconfig["clusters"][0]["cluster"];
    let address = server["server"].as_str().unwrap_or_default().trim_start_matches("https://").parse()?;
    (server["server"], server["certificate-authority"]) = (format!("https://{API_SERVER}").into(), "/ca.crt".into());
    fs::write(files.join("kubeconfig"), kubeconfig.to_string())?;
    fs::copy(cluster.folder().join("certs/apiserver.crt"), files.join("ca.crt"))?;
    fs::write(files.join("kubelet-port"), kubelet_port.to_string())?;

    let mut tar = Command::new("tar");
    tar.current_dir(&files).arg("-cf").arg(&disk).args(["images", "kubeconfig", "ca.crt", "kubelet-port"]);
    Output::of(tar, "").await?.success()?;
    Ok((disk, address))
}
