"""python-diameter as a peer, run by its own virtual environment: `client PORT MSISDN` or `ocs BYTES`."""
import json
import sys
import threading
import time

from diameter.message import constants
from diameter.message.avp.grouped import FinalUnitIndication, GrantedServiceUnit, RequestedServiceUnit, UsedServiceUnit
from diameter.message.commands import CreditControlRequest
from diameter.node import Node
from diameter.node.application import SimpleThreadingApplication

APPLICATION = constants.APP_DIAMETER_CREDIT_CONTROL_APPLICATION


def start(node, peer, handler=None):
    application = SimpleThreadingApplication(APPLICATION, is_auth_application=True, request_handler=handler)
    node.wakeup_interval = 1
    node.add_application(application, [peer])
    node.start()
    return application


def client(port, msisdn):
    """Uses up each grant until the last, and prints the grants."""
    node = Node("gateway.lab.example", "lab.example")
    peer = node.add_peer(f"aaa://ocs.lab.example:{port}", "lab.example", ["127.0.0.1"], is_persistent=True)
    application = start(node, peer)
    application.wait_for_ready()
    session, grants, is_final = node.session_generator.next_id(), [], False
    while True:
        request = CreditControlRequest()
        request.session_id, request.origin_host = session, node.origin_host.encode()
        request.origin_realm = request.destination_realm = b"lab.example"
        request.auth_application_id, request.service_context_id = APPLICATION, "32251@3gpp.org"
        request.cc_request_type, request.cc_request_number = 3 if is_final else 2 if grants else 1, len(grants)
        request.add_subscription_id(constants.E_SUBSCRIPTION_ID_TYPE_END_USER_E164, msisdn)
        request.add_multiple_services_credit_control(
            rating_group=10,
            requested_service_unit=None if is_final else RequestedServiceUnit(cc_total_octets=400000),
            used_service_unit=UsedServiceUnit(cc_total_octets=grants[-1]) if grants else None,
        )
        answer = application.send_request(request, timeout=10)
        assert answer.result_code == 2001
        if is_final:
            break
        service = answer.multiple_services_credit_control[0]
        grants.append(service.granted_service_unit.cc_total_octets)
        is_final = service.final_unit_indication is not None
    print(json.dumps(grants))
    node.stop(force=True)


def ocs(credit):
    """Sells so many bytes, with no inner result codes for grants, and prints the total reported at each request."""
    used, lock = [0], threading.Lock()

    def serve(application, request):
        answer = application.generate_answer(request, result_code=2001)
        answer.cc_request_type, answer.cc_request_number = request.cc_request_type, request.cc_request_number
        with lock:
            for service in request.multiple_services_credit_control:
                used[0] += sum(units.cc_total_octets for units in service.used_service_unit)
                left = int(credit) - used[0]
                if service.requested_service_unit is not None:
                    answer.add_multiple_services_credit_control(
                        rating_group=service.rating_group,
                        result_code=None if left else 4012,
                        granted_service_unit=GrantedServiceUnit(cc_total_octets=min(left, 100000)) if left else None,
                        final_unit_indication=FinalUnitIndication(final_unit_action=0) if 0 < left <= 100000 else None,
                    )
            print(f"type {request.cc_request_type} used {used[0]}", flush=True)
        return answer

    node = Node("ocs.lab.example", "lab.example", ip_addresses=["127.0.0.1"], tcp_port=3868)
    start(node, node.add_peer("aaa://control.lab.example", "lab.example"), serve)
    print("ready", flush=True)
    time.sleep(600)


{"client": client, "ocs": ocs}[sys.argv[1]](*sys.argv[2:])
