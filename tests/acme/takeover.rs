//! Certificates that acme-companion or certbot has left.

use crate::issuing::x509;
use crate::support::*;

/// Lays out a certificate as the companion does. Its lifetime of 90 days began `age` days ago.
pub fn companion_certificate(ca: &Authority, host: &str, age: u32) {
    let config = "[ca]\\ndefault_ca=d\\n[d]\\ndatabase=index\\nnew_certs_dir=.\\nrand_serial=yes\\n\
                  default_md=sha256\\npolicy=p\\ncopy_extensions=copy\\n[p]\\nCN=supplied\\n";
    let date = |days: i64| format!("$(date -u -d '{days} days' +%Y%m%d%H%M%SZ)");
    let script = format!(
        "touch index; printf '{config}' > ca.cnf; d=../nginx/certs/{host}; mkdir $d; \
         openssl genrsa -traditional 2048 > $d/key.pem
        openssl req -new -key $d/key.pem -subj /CN={host} -addext subjectAltName=DNS:{host} > \
          request
        openssl ca -batch -notext -config ca.cnf -cert ca.crt -keyfile ca.key -in request \
          -startdate {} -enddate {} -out $d/cert.pem
        cp ca.crt $d/chain.pem; cd $d; cat cert.pem chain.pem > fullchain.pem; \
          echo v2.8 > .companion; cd ..
        ln -s ./{host}/fullchain.pem {host}.crt; ln -s ./{host}/key.pem {host}.key; \
          ln -s ./{host}/chain.pem {host}.chain.pem",
        date(-i64::from(age)),
        date(90 - i64::from(age)),
    );
    shell(&ca.folder, &script);
}

#[test]
fn a_companions_volumes_are_served_at_once_and_renewed_with_its_key_type_and_account() {
    let stack = Stack::new();
    let pebble = Pebble::start(&stack);
    let earlier = Authority::new(&stack, "earlier");
    // An account that the CA knows, written out as acme.sh keeps it.
    let helper = stack.app("helper", &certified_site("helper.example.com"));
    let first = pebble.proxy(stack.launch("first", "DEFAULT_EMAIL=ops@example.com"));
    first.await_trusted(&pebble.root, "helper.example.com");
    docker(&["rm", "--force", &first.name, &helper.name]);
    let export = "mkdir -p acme.sh/default/ca/pebble; \
        sed -n 's/.*\"key\": \"\\(.*\\)\".*/\\1/p' nginx/certs/.gangplank/accounts/* | base64 -d |
        openssl ec -inform der -out acme.sh/default/ca/pebble/account.key; \
          rm -r nginx/certs/.gangplank nginx/certs/helper*";
    shell(&stack.path(""), export);
    companion_certificate(&earlier, "good.example.com", 10);
    companion_certificate(&earlier, "due.example.com", 70);
    stack.app("good", &certified_site("good.example.com"));
    stack.app(
        "due",
        &format!(
            "{} ACME_RENEW_PRIVATE_KEYS=false",
            certified_site("due.example.com")
        ),
    );
    let untouched = || {
        shell(
            &stack.path(""),
            "find acme.sh nginx/certs/good* -type f -exec sha1sum {} + | sort",
        )
    };
    let before = untouched();
    let key = x509(&stack, "due.example.com", "-pubkey");

    let proxy = pebble.proxy(
        stack
            .launch("proxy", "DEFAULT_EMAIL=ops@example.com")
            .mount(stack.path("acme.sh"), "/etc/acme.sh"),
    );
    assert_eq!(
        proxy
            .curl(&["--cacert", &earlier.root, "https://good.example.com/"])
            .status,
        200
    );
    proxy.await_trusted(&pebble.root, "due.example.com");
    assert_eq!(
        (
            pebble.orders(),
            pebble.accounts(),
            untouched(),
            x509(&stack, "due.example.com", "-pubkey")
        ),
        (2, 1, before, key)
    );
    shell(
        &stack.path("nginx/certs"),
        "openssl pkey -check -noout -in due.example.com.key; test -e due.example.com/.companion",
    );
    proxy.exec("gangplank certs renew --force good.example.com");
    assert!(x509(&stack, "good.example.com", "-text").contains("2048 bit"));
}

#[test]
fn a_set_age_brings_a_renewal_forward_or_puts_it_off_and_the_files_get_the_set_group() {
    let stack = Stack::new();
    let pebble = Pebble::start(&stack);
    let earlier = Authority::new(&stack, "earlier");
    // Unless told otherwise, both would be renewed at 60 days.
    companion_certificate(&earlier, "young.example.com", 20);
    companion_certificate(&earlier, "old.example.com", 70);
    stack.app("young", &certified_site("young.example.com"));
    stack.app(
        "old",
        &format!("{} ACME_RENEW_AFTER=75", certified_site("old.example.com")),
    );
    let proxy =
        pebble.proxy(stack.launch("proxy", "DEFAULT_RENEW=15 FILES_UID=1234 FILES_GID=5678"));
    proxy.await_trusted(&pebble.root, "young.example.com");
    assert!(
        proxy
            .exec("gangplank certs renew old.example.com")
            .contains("not due until")
    );
    assert_eq!(pebble.orders(), 1);
    assert_eq!(
        proxy.exec("stat -c %u:%g /etc/nginx/certs/young.example.com/key.pem"),
        "1234:5678"
    );
}

#[test]
fn a_certbot_tree_is_served_by_its_names_and_followed_as_it_renews() {
    let stack = Stack::new();
    let ca = Authority::new(&stack, "ca");
    stack.write("letsencrypt/live/README", "");
    let renew = |number: u32| {
        shell(
            &stack.path("letsencrypt"),
            "mkdir -p archive/main live/main",
        );
        ca.issue(
            stack.path(&format!("letsencrypt/archive/main/{number}")),
            &format!("number{number}"),
            "DNS:a.test,DNS:*.b.test",
        );
        shell(
            &stack.path("letsencrypt/live/main"),
            &format!(
                "ln -sf ../../archive/main/{number}.crt fullchain.pem; ln -sf \
                 ../../archive/main/{number}.key privkey.pem"
            ),
        );
    };
    renew(1);
    stack.app("web", "VIRTUAL_HOST=a.test,x.b.test,x.a.test");
    let proxy = stack
        .launch("proxy", "GANGPLANK_CERTBOT_DIR=/certbot")
        .mount(stack.path("letsencrypt"), "/certbot:ro")
        .proxy();
    assert_eq!(
        [served(&proxy, "a.test"), served(&proxy, "x.b.test")],
        ["number1"; 2]
    );
    assert!(served(&proxy, "x.a.test").contains("unrecognized name"));
    renew(2);
    wait_for("the renewed certificate", || {
        served(&proxy, "x.b.test") == "number2"
    });
    assert!(proxy.exec("gangplank certs list").contains("certbot"));
}
