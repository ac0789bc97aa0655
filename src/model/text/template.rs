//! Text with per-request values in it: the compiled form of a string with nginx `$variables`.

use http::HeaderName;

#[derive(Debug, Clone, PartialEq, Default)]
pub struct Template(pub Vec<Part>);

#[derive(Debug, Clone, PartialEq)]
pub enum Part {
    Text(String),
    Variable(Variable),
}

#[derive(Debug, Clone, PartialEq)]
pub enum Variable {
    Args,
    Argument(String),
    /// The port in the client's `Host`, else the usual one of its scheme.
    AuthorityPort,
    /// The address and port of the backend that is being asked.
    BackendAddress,
    BodyBytesSent,
    BytesSent,
    /// `$1` to `$9`.
    Capture(usize),
    /// The client's address, or its /64 for IPv6, where one client has them all.
    ClientNetwork,
    ClientCertificate(CertificateField),
    Connection,
    ConnectionRequests,
    /// `upgrade` or `close`.
    ConnectionUpgrade,
    Cookie(String),
    DocumentRoot,
    /// The path without dot segments and empty ones, still escaped, and after any `PathEdit`.
    EditedPath,
    /// The status that an error page is being fetched for.
    ErrorStatus,
    /// Escaped as the value of a query's argument.
    Escaped(Template),
    FastcgiPathInfo,
    FastcgiScriptName,
    /// A request header, with `-` where the variable's name has `_`.
    Header(HeaderName),
    Host,
    /// `:port`, or nothing on 80 and 443.
    HostPort,
    Hostname,
    Http2,
    Http3,
    Https,
    InvalidReferer,
    IsArgs,
    /// One of nginx's that has no value here. Its use is reported.
    Unsupported(String),
    /// One that nginx-proxy sets to a fixed word.
    Literal(&'static str),
    Msec,
    NonGetRedirect,
    /// One that a snippet defines.
    Own(String),
    /// One of ours whose name some snippet defines. Where that definition does not reach, it keeps
    /// its value.
    Redefined(String, Box<Variable>),
    PeerAddr,
    Pid,
    Pipe,
    ProxyAddXForwardedFor,
    ProxyConnection,
    ProxyHost,
    ProxyPort,
    ProxyProtocolAddr,
    ProxyProtocolPort,
    ProxyProtocolServerAddr,
    ProxyProtocolServerPort,
    ProxyXForwardedFor,
    ProxyXForwardedHost,
    ProxyXForwardedPort,
    ProxyXForwardedProto,
    ProxyXForwardedSsl,
    /// The root with its links resolved.
    RealRoot,
    /// That header if a trusted proxy has sent it, and otherwise the template.
    Relayed(Box<(HeaderName, Template)>),
    RemoteAddr,
    RemotePort,
    RemoteUser,
    Request,
    RequestBody,
    RequestFilename,
    RequestId,
    RequestLength,
    RequestMethod,
    RequestTime,
    RequestUri,
    Scheme,
    SentHeader(HeaderName),
    ServerAddr,
    ServerName,
    ServerPort,
    ServerProtocol,
    SslCipher,
    SslClientVerify,
    SslProtocol,
    SslServerName,
    Status,
    StsHeader,
    TimeIso8601,
    TimeLocal,
    /// A variable of a feature that we lack, such as `$gzip_ratio`. It never has a value.
    Unset,
    UpstreamAddr,
    UpstreamCacheStatus,
    UpstreamConnectTime,
    UpstreamCookie(String),
    UpstreamHeader(HeaderName),
    UpstreamHeaderTime,
    UpstreamResponseTime,
    UpstreamStatus,
    Uri,
}

#[derive(Debug, Clone, Copy, PartialEq)]
pub enum CertificateField {
    Pem,
    /// With a tab before each line but the first.
    IndentedPem,
    EscapedPem,
    Subject,
    Issuer,
    Serial,
    Fingerprint,
    NotBefore,
    NotAfter,
    DaysLeft,
}

impl Template {
    pub fn text(text: &str) -> Self {
        Self(vec![Part::Text(text.into())])
    }

    /// `None` when it has a variable.
    pub fn as_text(&self) -> Option<&str> {
        if let [Part::Text(text)] = self.0.as_slice() {
            Some(text)
        } else {
            None
        }
    }

    pub fn lacking_variables(&self) -> impl Iterator<Item = &str> {
        self.variables().filter_map(|variable| {
            if let Variable::Unsupported(name) = variable {
                Some(&**name)
            } else {
                None
            }
        })
    }

    pub fn variables(&self) -> impl Iterator<Item = &Variable> {
        self.0.iter().filter_map(|part| match part {
            Part::Variable(variable) => Some(variable),
            Part::Text(_) => None,
        })
    }
}
