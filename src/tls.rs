//! TLS settings from a Secret, for caches and Prometheus alike.

use std::error::Error;
use std::io;
use std::sync::{Arc, LazyLock};

use rustls::client::WantsClientCert;
use rustls::crypto::CryptoProvider;
use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, PrivateKeyDer};
use rustls::{CertificateError, ClientConfig, ConfigBuilder, RootCertStore};

use crate::api::{Credentials, Lack, Origin};

/// What to check when a connection is dropped or gets no answer.
pub const WAY_THERE: &str = "the network policy or service mesh (see docs/stacks.md)";

static SYSTEM_ROOTS: LazyLock<Arc<RootCertStore>> = LazyLock::new(|| {
    let mut roots = RootCertStore::empty();
    roots.add_parsable_certificates(rustls_native_certs::load_native_certs().certs);
    Arc::new(roots)
});

/// Chooses the cryptography for every TLS client in the process. With two built in and none chosen, rustls panics.
pub fn install_provider() {
    // An error means that one is installed already.
    let _ = provider().install_default();
}

#[allow(deprecated, reason = "ring is kube's default; it lacks only post-quantum key exchange")]
fn provider() -> CryptoProvider {
    rustls::crypto::ring::default_provider()
}

fn trusting(roots: Arc<RootCertStore>) -> ConfigBuilder<ClientConfig, WantsClientCert> {
    let builder = ClientConfig::builder_with_provider(provider().into()).with_safe_default_protocol_versions();
    builder.expect("ring supports the default TLS versions").with_root_certificates(roots)
}

/// Trusts the Secret's `ca.crt`, or else the system's roots, and presents its `tls.crt` if it has one.
pub fn client_config(credentials: &Credentials) -> Result<ClientConfig, &'static str> {
    let roots = match &credentials.ca {
        None => SYSTEM_ROOTS.clone(),
        Some(pem) => {
            let mut roots = RootCertStore::empty();
            roots.add_parsable_certificates(certificates(pem));
            Some(Arc::new(roots))
                .filter(|roots| !roots.is_empty())
                .ok_or("the Secret's ca.crt is no PEM certificate")?
        }
    };
    let builder = trusting(roots);
    let Some((chain, key)) = credentials.certificate.as_ref().zip(credentials.key.as_ref()) else {
        return Ok(builder.with_no_client_auth());
    };
    let key = PrivateKeyDer::from_pem_slice(key.as_bytes()).map_err(|_| "the Secret's tls.key is no PEM key")?;
    builder.with_client_auth_cert(certificates(chain), key).map_err(|_| "the Secret's tls.crt does not go with tls.key")
}

/// For a client that will speak no TLS but must be given settings. It spares loading the system's roots.
pub fn trusting_nobody() -> ClientConfig {
    trusting(RootCertStore::empty().into()).with_no_client_auth()
}

fn certificates(pem: &str) -> Vec<CertificateDer<'static>> {
    CertificateDer::pem_slice_iter(pem.as_bytes()).flatten().collect()
}

/// The cause and cure of a failed connection, in our words alone: nothing that the other side sent is repeated.
pub fn explain(error: &(dyn Error + 'static), origin: Origin) -> String {
    if let Some(tls) = error.downcast_ref::<rustls::Error>() {
        let (cause, cure) = match tls {
            rustls::Error::InvalidCertificate(
                CertificateError::NotValidForName | CertificateError::NotValidForNameContext { .. },
            ) => ("its TLS certificate is for another name", origin.cure(Lack::ServerName)),
            rustls::Error::InvalidCertificate(CertificateError::Expired | CertificateError::ExpiredContext { .. }) => {
                ("its TLS certificate has expired", "renew it")
            }
            rustls::Error::InvalidCertificate(_) => ("its TLS certificate is not trusted", origin.cure(Lack::Ca)),
            rustls::Error::AlertReceived(_) => ("it refused the TLS handshake", origin.cure(Lack::ClientCertificate)),
            _ => ("the TLS handshake failed", "check that this port speaks TLS"),
        };
        return format!("{cause}; {cure}");
    }
    let io = error.downcast_ref::<io::Error>();
    // `io::Error::source` skips the error that it wraps.
    let wrapped = io.and_then(io::Error::get_ref).map(|inner| inner as &dyn Error);
    match (wrapped.or(error.source()), io) {
        (Some(cause), _) => explain(cause, origin),
        (None, Some(io)) => {
            format!("{}; check that it is running, its port and TLS setting, and {WAY_THERE}", io.kind())
        }
        (None, None) => "the connection failed; check that its name resolves, and its port and TLS setting".into(),
    }
}
