import pytest

from fusdash.model import InputError
from fusdash.server.settings import Settings
from tests.live_server import PASSWORD
from tests.server.conftest import sign_in

PRIVATE = "/_dash-layout"


def test_a_lone_local_user_needs_no_login(make_site):
    client = make_site().client()
    for host in ("localhost:8050", "127.0.0.1:8050", "[::1]:8050"):
        assert client.get(PRIVATE, headers={"Host": host, "Origin": f"http://{host}"}).status_code == 200
    assert client.get("/login").location == "/"


def test_foreign_hosts_are_refused(make_site):
    client = make_site().client()
    for host in ("other.example", "localhost.other.example", "127.0.0.1.other.example", "a@localhost"):
        for path in ("/", PRIVATE, "/healthz"):
            assert client.get(path, headers={"Host": host}).status_code == 400


def test_foreign_origins_are_refused(make_site):
    client = make_site().client()
    upload = {"files": [{"name": "a.npy", "size": 1}]}
    for origin in ("http://other.example", "http://localhost:9999", "null", ""):
        assert client.post("/uploads", json=upload, headers={"Origin": origin}).status_code == 403
        assert client.get(PRIVATE, headers={"Origin": origin}).status_code == 403
    assert client.post("/uploads", json=upload, headers={"Sec-Fetch-Site": "same-site"}).status_code == 403
    assert client.post("/uploads", json=upload, headers={"Origin": "http://localhost"}).status_code == 201


@pytest.mark.parametrize(
    "settings", [{"host": "0.0.0.0"}, {"require_login": True}, {"allowed_hosts": ["fus.example"]}]
)
def test_a_shared_server_asks_for_a_login_and_says_how_to_make_one(make_site, settings):
    client = make_site(**settings).client()
    assert client.get(PRIVATE).status_code == 401
    assert "fusdash user add" in client.get("/", follow_redirects=True).text
    assert sign_in(client, "admin", "admin").status_code == 401
    assert client.get("/healthz").status_code == 200


def test_the_first_account_closes_a_running_server(make_site):
    site = make_site()
    client = site.client()
    assert client.get(PRIVATE).status_code == 200
    site.accounts.add("ada", PASSWORD)
    assert client.get(PRIVATE).status_code == 401
    assert site.client("ada").get(PRIVATE).status_code == 200


def test_a_visitor_from_elsewhere_is_never_the_lone_user(make_site):
    client = make_site().client()
    assert client.get(PRIVATE, environ_base={"REMOTE_ADDR": "192.0.2.7"}).status_code == 401
    assert client.get(PRIVATE, headers={"X-Forwarded-For": "127.0.0.1"}).status_code == 401


def test_damaged_accounts_keep_everyone_out(make_site):
    site = make_site(users=["ada"])
    (site.settings.workspace / "accounts" / "accounts.json").write_text("{")
    answer = site.client().get(PRIVATE)
    assert answer.status_code == 400
    assert "damaged" in answer.text


def test_allowed_hosts_limit_the_names_on_a_network(make_site):
    def status(site, host):
        return site.client().get("/login", headers={"Host": host}).status_code

    assert status(make_site(host="0.0.0.0"), "rig.example:8050") == 200
    named = make_site(host="0.0.0.0", allowed_hosts=["FUS.example"])
    assert [status(named, host) for host in ("fus.example", "localhost", "rig.example")] == [200, 200, 400]


def test_origins_behind_a_proxy(make_site):
    site = make_site(users=["ada"], allowed_hosts=["fus.example"])
    for host, origin, status in [
        ("fus.example", "https://fus.example", 303),
        ("fus.example:443", "https://fus.example", 303),
        ("fus.example", "https://fus.example:8443", 303),
        ("127.0.0.1:8050", "https://fus.example", 303),
        ("fus.example:8443", "https://fus.example:9000", 403),
        ("fus.example", "https://wiki.fus.example", 403),
    ]:
        answer = sign_in(site.client(), "ada", headers={"Host": host, "Origin": origin})
        assert answer.status_code == status, (host, origin)


def test_no_response_may_be_framed_or_kept_by_a_shared_cache(make_site):
    client = make_site().client()
    for path in ("/", PRIVATE, "/assets/style.css", "/uploads/none"):
        answer = client.get(path)
        assert "frame-ancestors 'none'" in answer.headers["Content-Security-Policy"]
        assert answer.cache_control.private
        assert not answer.cache_control.public


@pytest.mark.parametrize(
    "settings",
    [
        {"url_prefix": "/a/../b"},
        {"url_prefix": "/a b"},
        {"allowed_hosts": ["https://fus.example/"]},
        {"import_roots": ["no such folder"]},
        {"port": 70000},
    ],
)
def test_bad_settings_name_their_flag(tmp_path, settings):
    with pytest.raises(InputError, match="--"):
        Settings(tmp_path, **settings)


def test_a_browser_may_keep_plotly_but_no_page(make_site):
    client = make_site().client()
    assert client.get("/").cache_control.no_store
    script = client.get("/_dash-component-suites/plotly/package_data/plotly.min.js")
    assert script.cache_control.no_cache and not script.cache_control.no_store
    assert (
        client.get(script.request.path, headers={"If-None-Match": script.headers["ETag"]}).status_code == 304
    )
