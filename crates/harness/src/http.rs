//! HTTP clients for the servers that the harness starts.

/// Chooses rustls's cryptography, which every HTTP client needs before it is built.
#[allow(deprecated, reason = "ring is the provider that kube builds; loopback needs no post-quantum key exchange")]
pub fn install_crypto() {
    // An error means that a provider is installed already.
    let _ = rustls::crypto::ring::default_provider().install_default();
}

/// An HTTP client for loopback servers: it ignores proxy settings and gives up after ten seconds.
pub fn http_client() -> anyhow::Result<reqwest::Client> {
    install_crypto();
    let builder = reqwest::Client::builder().no_proxy().tls_certs_only([]);
    Ok(builder.timeout(std::time::Duration::from_secs(10)).build()?)
}
