//! What the comparison with Traefik does not reach: limits, long bodies, and proxies in front.

use crate::harness::backend::{Backend, OK};
use crate::harness::stack::Stack;

#[test]
fn each_rate_limit_counts_where_it_stands() {
    let stack = Stack::new();
    stack.write(
        "nginx/conf.d/rate.conf",
        "limit_req_zone $host zone=all:1m rate=1000r/s; limit_req zone=all burst=100 nodelay;",
    );
    stack.routed(
        "app",
        "R.app.rule=Host(`a.test`)
        R.app.middlewares=wide,login,narrow
        M.wide.ratelimit.average=1
        M.wide.ratelimit.period=1h
        M.wide.ratelimit.burst=5
        M.login.basicauth.users=USERS
        M.narrow.ratelimit.average=1
        M.narrow.ratelimit.period=1h
        M.narrow.ratelimit.sourcecriterion.requestheadername=X-Key",
    );
    let proxy = stack.traefik_proxy("");
    let with_key = |key: &str| {
        proxy.outcome(&[
            "--header",
            &format!("X-Key: {key}"),
            "http://ann:secret@a.test/",
        ])
    };

    assert_eq!(proxy.outcome(&["http://a.test/"]), "401");
    assert_eq!(
        ["a", "a", "", ""].map(with_key),
        ["app", "429", "app", "429"]
    );
    assert_eq!(with_key("b"), "429");
}

#[test]
fn requests_in_flight_are_limited() {
    let stack = Stack::new();
    let (arrived, arrivals) = std::sync::mpsc::channel();
    let backend = Backend::start(move |mut peer, _| {
        if peer.request().is_some() {
            arrived.send(peer).unwrap();
        }
    });
    let labels = "R.app.rule=Host(`a.test`)\nR.app.middlewares=one\nM.one.inflightreq.amount=1";
    stack.labelled("app", labels).exposing(Some(backend.port));
    let proxy = stack.traefik_proxy("");

    let mut first = proxy.send("GET / HTTP/1.1\r\nHost: a.test\r\n\r\n");
    let mut application = arrivals.recv().unwrap();
    assert_eq!(proxy.get("/").status(), 429);
    application.send(OK);
    assert_eq!(first.response().status(), 200);
}

#[test]
fn long_responses_are_compressed_unless_their_type_is_excluded() {
    let stack = Stack::new();
    let (backend, _) = Backend::answering(|request| {
        let (kind, length) = request.target()[1..].split_once('?').unwrap();
        let body = "a".repeat(length.parse().unwrap());
        format!("HTTP/1.1 200 OK\r\nContent-Type: {kind}\r\nContent-Length: {length}\r\n\r\n{body}")
            .into()
    });
    let labels = "R.app.rule=Host(`a.test`)\nR.app.middlewares=zip
        M.zip.compress.excludedcontenttypes=text/csv";
    stack.labelled("app", labels).exposing(Some(backend.port));
    let proxy = stack.traefik_proxy("");
    let encoding = |target| {
        let response = proxy.get_with(target, &["Accept-Encoding: zstd, br, gzip"]);
        response
            .field("content-encoding")
            .unwrap_or("none")
            .to_owned()
    };
    assert_eq!(
        ["/text/html?1024", "/text/html?1023", "/text/csv?2000"].map(encoding),
        ["gzip", "none", "none"]
    );
}

#[test]
fn only_a_trusted_proxy_says_what_the_scheme_and_the_client_are() {
    let stack = Stack::new();
    stack.routed(
        "app",
        "R.app.rule=Host(`a.test`)
        R.app.middlewares=https,office,hsts
        M.https.redirectscheme.scheme=https
        M.office.ipallowlist.sourcerange=192.0.2.0/24
        M.office.ipallowlist.ipstrategy.depth=1
        M.hsts.headers.stsseconds=60
        M.hsts.headers.sslproxyheaders.X-Forwarded-Proto=https",
    );
    let proxy = stack.traefik_proxy("GANGPLANK_TRUSTED_PROXIES=127.0.0.2");
    let relayed = |sender: &str, client: &str| {
        let client = format!("X-Forwarded-For: {client}");
        proxy.curl(&[
            "--interface",
            sender,
            "-H",
            "X-Forwarded-Proto: https",
            "-H",
            &client,
            "http://a.test/",
        ])
    };

    assert_eq!(
        relayed("127.0.0.1", "192.0.2.7").redirect(),
        (302, "https://a.test/")
    );
    assert_eq!(relayed("127.0.0.2", "198.51.100.7").status, 403);
    let admitted = relayed("127.0.0.2", "192.0.2.7");
    assert_eq!(admitted.seen()["headers"]["x-forwarded-proto"], "https");
    assert_eq!(admitted.header("strict-transport-security"), "max-age=60");
}

#[test]
fn an_authorizer_has_the_say_on_the_headers_that_it_is_given() {
    let stack = Stack::new();
    let (authorizer, questions) = Backend::always(
        "HTTP/1.1 200 OK\r\nX-Team-Name: ops\r\nX-Other: 1\r\nContent-Length: 0\r\n\r\n",
    );
    let unverifiable = stack.echo("self-signed", stack.port(), true).address();
    stack.write(
        "dynamic.yml",
        format!(
            "
http:
  middlewares:
    ask:
      forwardAuth:
        address: http://127.0.0.1:{}/
        authResponseHeadersRegex: ^X-Team-
        authRequestHeaders: [Cookie]
    verified: {{forwardAuth: {{address: 'https://{unverifiable}/'}}}}
    unverified:
      {{forwardAuth: {{address: 'https://{unverifiable}/', tls: {{insecureSkipVerify: true}}}}}}
",
            authorizer.port
        ),
    );
    for name in ["ask", "verified", "unverified"] {
        stack.routed(
            name,
            &format!("R.{name}.rule=Host(`{name}.test`)\nR.{name}.middlewares={name}@file"),
        );
    }
    let proxy = stack.traefik_proxy("");

    let forged = [
        "X-Team-Role: admin",
        "X-Team-Name: all",
        "X-Original-URL: http://open.test/",
        "Cookie: a=b",
    ];
    let arguments = forged
        .iter()
        .flat_map(|field| ["-H", field])
        .chain(["http://ask.test/"]);
    let seen = proxy.curl(&Vec::from_iter(arguments)).seen();
    assert_eq!(seen["headers"]["x-team-name"], "ops");
    assert!(
        seen["headers"]["x-team-role"].is_null() && seen["headers"]["x-other"].is_null(),
        "{seen}"
    );
    let question = questions.next();
    assert_eq!(question.field("cookie"), Some("a=b"));
    assert_eq!(
        question
            .field("x-team-role")
            .or(question.field("x-original-url")),
        None
    );
    assert_eq!(
        ["http://verified.test/", "http://unverified.test/"].map(|url| proxy.outcome(&[url])),
        ["502", "unverified"]
    );
}

#[test]
fn an_error_page_can_turn_a_refusal_into_a_redirect_to_a_login() {
    let stack = Stack::new();
    let (pages, requests) = Backend::always(
        "HTTP/1.1 302 Found\r\nLocation: https://id.test/\r\nContent-Length: 0\r\n\r\n",
    );
    stack
        .labelled("pages", "S.pages.loadbalancer.passhostheader=true")
        .exposing(Some(pages.port));
    stack.routed(
        "app",
        "R.app.rule=Host(`a.test`)
        R.app.middlewares=pages,login
        M.pages.errors.status=401-403
        M.pages.errors.statusrewrites.401=302
        M.pages.errors.service=pages
        M.pages.errors.query=/start?rd={url}
        M.login.basicauth.users=USERS",
    );
    let proxy = stack.traefik_proxy("");

    assert_eq!(
        proxy
            .curl(&["--data", "a", "http://a.test/x?y=1"])
            .redirect(),
        (302, "https://id.test/")
    );
    let request = requests.next();
    assert_eq!(
        request.start_line,
        "GET /start?rd=http%3A%2F%2Fa.test%2Fx%3Fy%3D1 HTTP/1.1"
    );
    assert_eq!(request.text(), "");
}

#[test]
fn a_stripped_prefix_leaves_no_way_up() {
    let stack = Stack::new();
    stack.routed(
        "app",
        "R.app.rule=Host(`a.test`)
        R.app.middlewares=strip,add
        M.strip.stripprefix.prefixes=/app
        M.add.addprefix.prefix=/public",
    );
    let proxy = stack.traefik_proxy("");
    assert_eq!(
        proxy.fetch("http://a.test/app../secret").seen()["target"],
        "/public/secret"
    );
    assert_eq!(proxy.fetch("http://a.test/app..%2Fsecret").status, 400);
    assert_eq!(
        proxy.fetch("http://a.test/app/queues/%2F/q").seen()["target"],
        "/public/queues/%2F/q"
    );
}

#[test]
fn a_status_that_retry_names_goes_to_the_next_replica() {
    let stack = Stack::new();
    let labels = "R.app.rule=Host(`a.test`)
        R.app.middlewares=again
        M.again.retry.attempts=2
        M.again.retry.status=500-599
        S.app.loadbalancer.passhostheader=true";
    let (failing, attempts) = Backend::always("HTTP/1.1 503 Busy\r\nContent-Length: 0\r\n\r\n");
    stack
        .labelled("failing", labels)
        .exposing(Some(failing.port));
    stack.routed("sound", labels);
    let proxy = stack.traefik_proxy("");
    proxy.fast_forward_until("a try at the failing one", || {
        assert_eq!(proxy.outcome(&["http://a.test/"]), "sound");
        !attempts.so_far().is_empty()
    });
}
