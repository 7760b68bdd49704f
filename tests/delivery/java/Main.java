import java.nio.ByteBuffer;
import java.nio.ByteOrder;
import java.util.Base64;
import java.util.List;
import java.util.Map;
import org.openapitools.client.ApiClient;
import org.openapitools.client.ApiException;
import org.openapitools.client.api.AllocationApi;
import org.openapitools.client.api.SchedulingApi;
import org.openapitools.client.model.*;

/** Plans, scores the plan, and decides a frame, through a generated client. */
public class Main {
  static Channels packed(int relays, int subcarriers, float... gains) {
    var bytes = ByteBuffer.allocate(4 * gains.length).order(ByteOrder.LITTLE_ENDIAN);
    bytes.asFloatBuffer().put(gains);
    var text = Base64.getEncoder().encodeToString(bytes.array());
    return new Channels()
        .packed(new PackedGains().relays(relays).subcarriers(subcarriers).float32(text));
  }

  public static void main(String[] arguments) throws Exception {
    var client = new ApiClient();
    client.updateBaseUri(arguments[0]);
    var planning = new AllocationApi(client);
    var json = client.getObjectMapper();

    var noise = new Noise().powerW(3e-16);
    var channels = packed(1, 2, 2e-11f, 5e-11f, 3e-11f, 2e-11f);
    var services = List.of(new Service().id("meter").uplink(new Flow().rateBps(8000.0)));

    var request =
        new AllocateRequest().bandwidthHz(3e4).noise(noise).channels(channels).services(services);
    var plan = planning.allocate(request);

    var scoring =
        new EvaluateRequest().bandwidthHz(3e4).noise(noise).channels(channels).services(services);
    for (var row : plan.getSubcarriers()) {
      scoring.addSubcarriersItem(json.convertValue(row, SubcarrierPowers.class));
    }
    var score = planning.evaluate(scoring);

    var queue = new Queue().bits(List.of(200.0)).ageS(List.of(0.0));
    var frameRequest =
        new ScheduleRequest().bandwidthHz(3e4).noise(noise).channels(channels).frameS(0.01);
    frameRequest.addServicesItem(new QueuedService().id("meter").maxDelayS(0.01).uplink(queue));
    var frame = new SchedulingApi(client).schedule(frameRequest);

    var cell =
        new GrantsRequest()
            .carrier(new Carrier().resourceBlocks(51).subcarrierSpacingHz(3e4).slots("DDDSU"))
            .radio(new CappedRadio().bsMaxPowerW(20.0).userMaxPowerW(0.2))
            .services(frameRequest.getServices());
    cell.addUsersItem(
        new CellUser().id("ue0").addPathsItem(new UserPath().uplinkSinrDb(List.of(10.0))));
    var slots = new SchedulingApi(client).grants(cell);

    Problem problem = null;
    try {
      planning.allocate(request.bandwidthHz(-1.0));
    } catch (ApiException refusal) {
      problem = json.readValue(refusal.getResponseBody(), Problem.class);
    }

    System.out.println(
        json.writeValueAsString(
            Map.of(
                "allocatedW", plan.getTotalPowerW(),
                "evaluatedW", score.getTotalPowerW(),
                "feasible", score.getFeasible(),
                "rateBps", score.getServices().get(0).getUplink().getRateBps(),
                "scheduledBits", frame.getServices().get(0).getUplinkBits(),
                "grantedBits", slots.getServices().get(0).getUplinkBits(),
                "code", problem.getCode(),
                "path", problem.getErrors().get(0).getPath())));
  }
}
