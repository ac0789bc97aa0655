//! TLS to a backend: the `proxy_ssl_` and `grpc_ssl_` directives.

use std::path::PathBuf;
use std::sync::Arc;

use rustls::crypto::aws_lc_rs::sign::any_supported_type;
use rustls::pki_types::{CertificateDer, PrivateKeyDer};
use rustls::sign::SigningKey;

use crate::certs::read_certificates;
use crate::config::nginx::compiler::Compiler;
use crate::config::nginx::directives::table::{Handled, Outcome, flag, number, one};
use crate::config::syntax::ciphers::select_ciphers;
use crate::config::values::value::Invalid;
use crate::model::Inheritable::Set;
use crate::model::{BackendTlsLayer, TlsVersions, TrustedCertificates};

pub fn apply(
    compiler: &mut Compiler,
    name: &str,
    words: &[&str],
    rules: &mut BackendTlsLayer,
) -> Outcome {
    let Some(("proxy" | "grpc", option)) = name.split_once("_ssl_") else {
        return Ok(Handled::No);
    };
    match option {
        "verify" => rules.verify = Set(flag(words)?),
        "verify_depth" => rules.chain_depth = Set(Some(number(one(words)?)?)),
        "trusted_certificate" => {
            rules.trust = Set(Some(
                TrustedCertificates::new(certificates(compiler, words)?).into(),
            ))
        }
        "name" => rules.server_name = Set(Some(compiler.template(one(words)?)?.into())),
        "server_name" => rules.sni = Set(Some(flag(words)?)),
        "certificate" if words == [""] => rules.client_chain = Set(None),
        "certificate" => rules.client_chain = Set(Some(certificates(compiler, words)?.into())),
        "certificate_key" if words == [""] => rules.client_key = Set(None),
        "certificate_key" => rules.client_key = Set(Some(key(compiler, words)?)),
        "protocols" => match (words.contains(&"TLSv1.2"), words.contains(&"TLSv1.3")) {
            (true, true) => rules.versions = Set(TlsVersions::Both),
            (true, false) => rules.versions = Set(TlsVersions::Tls12),
            (false, true) => rules.versions = Set(TlsVersions::Tls13),
            (false, false) => compiler.warn(
                format!("{name} has no effect: only TLS 1.2 and 1.3 are spoken"),
                "add TLSv1.2",
            ),
        },
        "ciphers" => match select_ciphers(one(words)?) {
            chosen if chosen.contains(&true) => rules.ciphers = Set(Some(chosen)),
            _ => compiler.warn(
                format!("{name} has no effect: only ECDHE with AES-GCM or ChaCha20 is spoken"),
                "turn on one of those at the backend, and remove this",
            ),
        },
        "session_reuse" => _ = flag(words)?,
        _ => return Ok(Handled::No),
    }
    Ok(Handled::Yes)
}

fn pem_path(compiler: &mut Compiler, words: &[&str]) -> Result<PathBuf, Invalid> {
    let written = one(words)?;
    if written.contains('$') {
        return Err(Invalid::because("name one file, without variables"));
    }
    let path = compiler.resolve(written);
    // A renewed file then takes effect as an edit does.
    compiler.reads.exists(&path);
    Ok(path)
}

fn certificates(
    compiler: &mut Compiler,
    words: &[&str],
) -> Result<Vec<CertificateDer<'static>>, Invalid> {
    let path = pem_path(compiler, words)?;
    read_certificates(&path).map_err(|error| {
        Invalid::because(format!(
            "mount PEM certificates at {} ({error})",
            path.display()
        ))
    })
}

fn key(compiler: &mut Compiler, words: &[&str]) -> Result<Arc<dyn SigningKey>, Invalid> {
    let path = pem_path(compiler, words)?;
    let key = compiler
        .reads
        .text(&path)
        .ok()
        .and_then(|text| crate::certs::read_key(&text));
    key.and_then(|key| any_supported_type(&PrivateKeyDer::Pkcs8(key.serialize_der().into())).ok())
        .ok_or_else(|| {
            Invalid::because(format!(
                "mount a readable PEM key without a password at {}",
                path.display()
            ))
        })
}
