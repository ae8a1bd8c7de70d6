//! A throw-away certificate authority, for servers and clients that speak TLS.

use std::fs::{self, Permissions};
use std::os::unix::fs::PermissionsExt;

use anyhow::{Context, Result};
use rcgen::{BasicConstraints, CertificateParams, DnType, ExtendedKeyUsagePurpose, IsCa, Issuer, KeyPair};
use tempfile::TempDir;

/// A certificate or a key, as text and as a file that any user may read.
pub struct Pem {
    /// The PEM text.
    pub text: String,
    /// The path of the file that holds it.
    pub path: String,
}

/// A new authority, and a server and a client certificate that it signed. The files go when this is dropped.
pub struct Certificates {
    /// The authority's certificate.
    pub ca: Pem,
    /// The server's certificate.
    pub server: Pem,
    /// The server's private key.
    pub server_key: Pem,
    /// The client's certificate.
    pub client: Pem,
    /// The client's private key.
    pub client_key: Pem,
    _folder: TempDir,
}

impl Certificates {
    /// With a server certificate for `localhost` and `127.0.0.1`.
    pub fn new() -> Result<Self> {
        Self::for_names(&["localhost", "127.0.0.1"])
    }

    /// With a server certificate for these host names and IP addresses only.
    pub fn for_names(names: &[&str]) -> Result<Self> {
        let folder = tempfile::Builder::new().prefix("tailcache-certificates-").tempdir()?;
        // A memcached that root starts reads its key as nobody.
        fs::set_permissions(folder.path(), Permissions::from_mode(0o755))?;
        let save = |name: &str, text: String| -> Result<Pem> {
            let path = folder.path().join(name);
            fs::write(&path, &text)?;
            fs::set_permissions(&path, Permissions::from_mode(0o644))?;
            Ok(Pem { text, path: path.to_str().context("the temporary folder's name is not UTF-8")?.to_owned() })
        };

        let mut authority = params("tailcache test authority", &[])?;
        authority.is_ca = IsCa::Ca(BasicConstraints::Unconstrained);
        let key = KeyPair::generate()?;
        let ca = save("ca.crt", authority.self_signed(&key)?.pem())?;
        let issuer = Issuer::new(authority, key);

        let issue = |role: &str, names: &[&str], purpose| -> Result<(Pem, Pem)> {
            let mut params = params(role, names)?;
            params.extended_key_usages = vec![purpose];
            let key = KeyPair::generate()?;
            let certificate = save(&format!("{role}.crt"), params.signed_by(&key, &issuer)?.pem())?;
            Ok((certificate, save(&format!("{role}.key"), key.serialize_pem())?))
        };
        let (server, server_key) = issue("server", names, ExtendedKeyUsagePurpose::ServerAuth)?;
        let (client, client_key) = issue("client", &[], ExtendedKeyUsagePurpose::ClientAuth)?;
        Ok(Self { ca, server, server_key, client, client_key, _folder: folder })
    }
}

fn params(common_name: &str, names: &[&str]) -> Result<CertificateParams> {
    let mut params = CertificateParams::new(names.iter().map(|&name| name.to_owned()).collect::<Vec<_>>())?;
    params.distinguished_name.push(DnType::CommonName, common_name);
    Ok(params)
}
