//! The way to Docker's API. It is our own so that a reply's size has a limit, which bollard's has
//! not.

use std::io::{self, ErrorKind};
use std::os::unix::fs::{FileTypeExt, MetadataExt};
use std::path::{Path, PathBuf};
use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll, ready};

use bollard::errors::Error;
use http::header::HOST;
use http::{HeaderValue, Response};
use hyper::body::Incoming;
use hyper_util::rt::TokioIo;
use percent_encoding::{NON_ALPHANUMERIC, utf8_percent_encode};
use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{PrivateKeyDer, ServerName};
use tokio::io::{AsyncRead, AsyncWrite, ReadBuf};
use tokio::net::{TcpStream, UnixStream};
use tokio_rustls::TlsConnector;

use super::failure::DockerError;
use crate::certs::{read_certificates, tls_client, trusted_roots};
use crate::config::{DockerConfig, DockerHost};

const SOCKETS: [&str; 2] = ["/tmp/docker.sock", "/var/run/docker.sock"];
/// Room for a list of 20,000 containers.
const MAX_LIST: usize = 64 << 20;
/// For one container, network or event.
pub const MAX_ITEM: usize = 4 << 20;
const MAX_ARCHIVE: usize = 256 << 20;

pub trait Duplex: AsyncRead + AsyncWrite + Unpin + Send {}
impl<T: AsyncRead + AsyncWrite + Unpin + Send> Duplex for T {}

#[derive(Clone)]
pub struct Transport {
    pub host: DockerHost,
    pub tls: Option<(TlsConnector, ServerName<'static>)>,
}

impl Transport {
    pub fn to_docker(config: &DockerConfig) -> Result<Self, DockerError> {
        let (host, tls) = match &config.host {
            Some(host @ DockerHost::Tcp(address)) => (
                host.clone(),
                config.tls.then(|| tls(config, address)).transpose()?,
            ),
            Some(host @ DockerHost::Unix(_)) if config.is_remote => (host.clone(), None),
            Some(DockerHost::Unix(path)) => (DockerHost::Unix(find_socket(&[path])?), None),
            None => (
                DockerHost::Unix(find_socket(&SOCKETS.map(Path::new))?),
                None,
            ),
        };
        Ok(Self { host, tls })
    }

    pub async fn connect(&self) -> io::Result<Box<dyn Duplex>> {
        let tcp = match &self.host {
            DockerHost::Unix(path) => return Ok(Box::new(UnixStream::connect(path).await?)),
            DockerHost::Tcp(address) => TcpStream::connect(address).await?,
        };
        tcp.set_nodelay(true)?;
        Ok(match &self.tls {
            Some((connector, name)) => Box::new(connector.connect(name.clone(), tcp).await?),
            None => Box::new(tcp),
        })
    }

    /// For the calls that do not go through bollard. `start` is the target up to its last
    /// parameter.
    pub async fn get(
        self,
        start: &str,
        filters: &serde_json::Value,
    ) -> Result<Response<Incoming>, Error> {
        let target = format!(
            "{start}filters={}",
            utf8_percent_encode(&filters.to_string(), NON_ALPHANUMERIC)
        );
        self.send(http::Request::get(target).body(String::new())?)
            .await
    }

    /// Each request has a connection of its own.
    pub async fn send<B>(self, mut request: http::Request<B>) -> Result<Response<Incoming>, Error>
    where
        B: http_body::Body<Data: Send, Error: Into<Box<dyn std::error::Error + Send + Sync>>>
            + Send
            + 'static,
    {
        let limit = match request.uri().path() {
            // Its reader limits each line.
            "/events" => usize::MAX,
            "/containers/json" | "/services" | "/tasks" => MAX_LIST,
            path if path.ends_with("/archive") => MAX_ARCHIVE,
            _ => MAX_ITEM,
        };
        let host = if let DockerHost::Tcp(address) = &self.host {
            address
        } else {
            "docker"
        };
        request
            .headers_mut()
            .insert(HOST, HeaderValue::try_from(host).map_err(io::Error::other)?);
        *request.uri_mut() = request
            .uri()
            .path_and_query()
            .cloned()
            .map(Into::into)
            .unwrap_or_default();
        let (reader, writer) = tokio::io::split(self.connect().await?);
        let stream = tokio::io::join(
            Limited {
                reader,
                read: 0,
                limit,
            },
            writer,
        );
        let (mut sender, connection) =
            hyper::client::conn::http1::handshake(TokioIo::new(stream)).await?;
        tokio::spawn(connection.with_upgrades());
        Ok(sender.send_request(request).await?)
    }
}

struct Limited<R> {
    reader: R,
    read: usize,
    limit: usize,
}

impl<R: AsyncRead + Unpin> AsyncRead for Limited<R> {
    fn poll_read(
        mut self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        buf: &mut ReadBuf<'_>,
    ) -> Poll<io::Result<()>> {
        if self.read > self.limit {
            return Poll::Ready(Err(io::Error::other(format!(
                "its reply is larger than {} MiB",
                self.limit >> 20
            ))));
        }
        let room = buf.remaining();
        ready!(Pin::new(&mut self.reader).poll_read(cx, buf))?;
        self.read = self.read.saturating_add(room - buf.remaining());
        Poll::Ready(Ok(()))
    }
}

fn tls(
    config: &DockerConfig,
    address: &str,
) -> Result<(TlsConnector, ServerName<'static>), DockerError> {
    let folder = config
        .cert_path
        .clone()
        .unwrap_or_else(|| std::env::home_dir().unwrap_or_default().join(".docker"));
    let load = || -> Result<_, Box<dyn std::error::Error>> {
        let certificates =
            |name| read_certificates(&folder.join(name)).map_err(|error| format!("{name} {error}"));
        let builder = tls_client().with_root_certificates(trusted_roots(&certificates("ca.pem")?)?);
        let key = crate::disk::read_text(&folder.join("key.pem"))
            .map_err(|error| format!("key.pem cannot be read: {error}"))?;
        let client = builder.with_client_auth_cert(
            certificates("cert.pem")?,
            PrivateKeyDer::from_pem_slice(key.as_bytes())?,
        )?;
        let host = address
            .rsplit_once(':')
            .map_or(address, |(host, _)| host)
            .trim_matches(['[', ']']);
        Ok((Arc::new(client).into(), host.to_owned().try_into()?))
    };
    load().map_err(|error| {
        let problem = format!(
            "cannot be reached over TLS with the files in {} ({error})",
            folder.display()
        );
        let setting = if config.is_remote {
            "add ?certs=FOLDER to the host in GANGPLANK_HOSTS, or set DOCKER_CERT_PATH,"
        } else {
            "set DOCKER_CERT_PATH"
        };
        let fix = format!("{setting} to a folder with ca.pem, cert.pem and key.pem");
        DockerError::setup(problem, fix)
    })
}

fn find_socket(places: &[&Path]) -> Result<PathBuf, DockerError> {
    let is_socket = |path: &&&Path| {
        path.metadata()
            .is_ok_and(|meta| meta.file_type().is_socket())
    };
    let Some(path) = places.iter().find(is_socket) else {
        let tried: Vec<_> = places.iter().map(|path| path.to_string_lossy()).collect();
        let fix = format!(
            "add the volume /var/run/docker.sock:{}:ro to the proxy, or set DOCKER_HOST",
            tried[0]
        );
        return Err(DockerError::setup(
            format!("there is no socket at {}", tried.join(" or ")),
            fix,
        ));
    };
    if std::os::unix::net::UnixStream::connect(path)
        .is_err_and(|error| error.kind() == ErrorKind::PermissionDenied)
    {
        let group = path.metadata().map_or(0, |meta| meta.gid());
        let fix = format!(
            "keep the volume /var/run/docker.sock:{}:ro and add the socket's group with group_add: \
             [\"{group}\"]; under SELinux also add security_opt: [label=disable]",
            path.display()
        );
        return Err(DockerError::setup(
            format!("this user may not open {}", path.display()),
            fix,
        ));
    }
    Ok(path.to_path_buf())
}

#[cfg(test)]
mod tests {
    use http_body_util::BodyExt;
    use tokio::io::{AsyncReadExt, AsyncWriteExt};

    use super::*;

    #[tokio::test]
    async fn a_reply_past_its_limit_is_cut_off() {
        let folder = tempfile::tempdir().unwrap();
        let socket = folder.path().join("docker.sock");
        let listener = tokio::net::UnixListener::bind(&socket).unwrap();
        for (start, mebibytes) in [("/containers/json?", 64), ("/networks/a?", 4)] {
            let daemon = async {
                let mut stream = listener.accept().await?.0;
                let _ = stream.read(&mut [0; 1024]).await?;
                stream.write_all(b"HTTP/1.1 200 OK\r\n\r\n").await?;
                stream.write_all(&vec![0; (mebibytes + 1) << 20]).await
            };
            let transport = Transport {
                host: DockerHost::Unix(socket.clone()),
                tls: None,
            };
            let reply = async {
                transport
                    .get(start, &0.into())
                    .await
                    .unwrap()
                    .collect()
                    .await
                    .unwrap_err()
            };
            let error = format!("{:?}", tokio::join!(daemon, reply).1);
            assert!(
                error.contains(&format!("larger than {mebibytes} MiB")),
                "{error}"
            );
        }
    }
}
