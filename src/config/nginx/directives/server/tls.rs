//! The directives that shape a site's handshakes.

use std::path::PathBuf;
use std::sync::Arc;

use crate::certs::read_client_ca;
use crate::config::nginx::compiler::{ClientCaFiles, Compiler, Level};
use crate::config::nginx::directives::table::{Handled, Outcome, flag, one};
use crate::config::syntax::ciphers::select_ciphers;
use crate::config::values::value::{Invalid, OrInvalid};
use crate::model::Inheritable::Set;
use crate::model::{Block, ClientCheck, Diagnostic, TlsRules};

const OLD_VERSIONS: [&str; 4] = ["SSLv2", "SSLv3", "TLSv1", "TLSv1.1"];

pub fn apply(
    compiler: &mut Compiler,
    name: &str,
    arguments: &[&str],
    level: Level,
    tls: &mut TlsRules,
) -> Outcome {
    if level == Level::Location {
        return Ok(Handled::No);
    }

    let path = || one(arguments).map(|path| Some(compiler.resolve(path)));
    match name {
        "ssl_protocols" => protocols(compiler, arguments, tls)?,
        "ssl_ciphers" => offer_ciphers(compiler, one(arguments)?, tls),
        "ssl_reject_handshake" => tls.rejects_handshakes = Some(flag(arguments)?),
        "http2" => tls.http2 = Some(flag(arguments)?),
        "ssl_verify_client" => tls.client_check = Some(client_check(arguments)?),
        "ssl_verify_depth" => {
            let depth: u32 = one(arguments)?.parse().ok().or_invalid()?;
            tls.max_intermediates = Some(depth.try_into().unwrap_or(u8::MAX));
        }
        "ssl_client_certificate" => compiler.client_ca.certificates = path()?,
        "ssl_trusted_certificate" => compiler.client_ca.trusted = path()?,
        "ssl_crl" => compiler.client_ca.revocations = path()?,
        _ => return Ok(Handled::No),
    }
    Ok(Handled::Yes)
}

fn offer_ciphers(compiler: &mut Compiler, list: &str, tls: &mut TlsRules) {
    let offered = select_ciphers(list);
    if offered.contains(&true) {
        tls.ciphers = Some(offered);
    } else {
        let problem = "ssl_ciphers names none of the ciphers that there are for TLS 1.2, so all \
            of those are offered";
        compiler.warn(problem, "add ECDHE+AESGCM or ECDHE+CHACHA20");
    }
}

fn client_check(arguments: &[&str]) -> Result<ClientCheck, Invalid> {
    match arguments {
        ["on"] => Ok(ClientCheck::On),
        ["off"] => Ok(ClientCheck::Off),
        ["optional"] => Ok(ClientCheck::Optional),
        ["optional_no_ca"] => Ok(ClientCheck::OptionalNoCa),
        _ => Err(Invalid::because(
            "expected on, off, optional or optional_no_ca",
        )),
    }
}

fn protocols(
    compiler: &mut Compiler,
    versions: &[&str],
    tls: &mut TlsRules,
) -> Result<(), Invalid> {
    let has = |version: &str| {
        versions
            .iter()
            .any(|named| named.eq_ignore_ascii_case(version))
    };
    let known = OLD_VERSIONS.iter().chain(&["TLSv1.2", "TLSv1.3"]);
    if !versions.iter().all(|named| {
        known
            .clone()
            .any(|version| named.eq_ignore_ascii_case(version))
    }) {
        return Err(Invalid::because(
            "expected versions such as TLSv1.2 TLSv1.3",
        ));
    }
    if !has("TLSv1.2") && !has("TLSv1.3") {
        compiler.warn(
            "ssl_protocols names only versions before TLS 1.2, so it has no effect",
            "add TLSv1.2 TLSv1.3",
        );
        return Ok(());
    }
    // With OpenSSL 3, nginx too refuses them until its security level is lowered.
    if OLD_VERSIONS.into_iter().any(has) {
        compiler.advise(
            "versions before TLS 1.2 are never offered",
            "remove them from ssl_protocols",
        );
    }
    // Several lines in one block add up.
    tls.tls12 = Some(has("TLSv1.2") || tls.tls12 == Some(true));
    tls.tls13 = Some(has("TLSv1.3") || tls.tls13 == Some(true));
    Ok(())
}

/// A CA that cannot be read has no roots, which closes the sites that need it.
pub fn finish_client_ca(compiler: &mut Compiler, block: &mut Block) {
    let ClientCaFiles {
        certificates,
        trusted,
        revocations,
    } = std::mem::take(&mut compiler.client_ca);
    let asks = block
        .tls
        .client_check
        .is_some_and(|check| check != ClientCheck::Off);
    let trusted = trusted.filter(|_| asks);
    let files: Vec<_> = certificates
        .iter()
        .chain(&trusted)
        .map(PathBuf::as_path)
        .collect();
    if files.is_empty() {
        if revocations.is_some() {
            block.layer.access.closed = Set(true);
            let problem = "has ssl_crl without its ssl_client_certificate, so it is closed";
            compiler.diagnostics.push(Diagnostic::error(
                &block.origin,
                problem,
                "name both in the same block",
            ));
        }
        return;
    }
    let ca =
        read_client_ca(&files, revocations.as_deref(), compiler.reads).unwrap_or_else(|problem| {
            compiler.diagnostics.push(problem);
            Default::default()
        });
    block.tls.client_ca = Some(Arc::new(ca));
}
