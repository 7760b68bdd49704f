// Plans, scores the plan, and decides a frame, through a generated client.
package main

import (
	"context"
	"encoding/json"
	"os"

	"example/mtwf"
)

func must[Answer any](answer Answer, _ any, err error) Answer {
	if err != nil {
		panic(err)
	}
	return answer
}

func main() {
	settings := mtwf.NewConfiguration()
	settings.Servers = mtwf.ServerConfigurations{{URL: os.Args[1]}}
	client, ctx := mtwf.NewAPIClient(settings), context.Background()
	planning, scheduling := client.AllocationAPI, client.SchedulingAPI

	noise := mtwf.Noise{PowerW: mtwf.PtrFloat64(3e-16)}
	channels := mtwf.Channels{
		BsRelay:   [][]float64{{2e-11, 5e-11}},
		UserRelay: [][]float64{{3e-11, 2e-11}},
	}
	services := []mtwf.Service{{Id: "meter", Uplink: &mtwf.Flow{RateBps: mtwf.PtrFloat64(8000)}}}

	request := mtwf.NewAllocateRequest(30000, noise, channels, services)
	plan := must(planning.Allocate(ctx).AllocateRequest(*request).Execute())

	var rows []mtwf.SubcarrierPowers
	for _, row := range plan.Subcarriers {
		rows = append(rows, *mtwf.NewSubcarrierPowers(
			row.Index, row.Service, row.Relay, row.BsPowerW, row.UserPowerW, row.RelayPowerW))
	}
	scoring := mtwf.NewEvaluateRequest(30000, noise, channels, services, rows)
	score := must(planning.Evaluate(ctx).EvaluateRequest(*scoring).Execute())

	// Nothing waits in the first frame, and Go sends its nil list as null.
	frameRequest := mtwf.NewScheduleRequest(30000, noise, channels, 0.01, nil)
	idle := must(scheduling.Schedule(ctx).ScheduleRequest(*frameRequest).Execute())
	frameRequest.Options = &mtwf.ScheduleOptions{State: &idle.State}
	frameRequest.Services = []mtwf.QueuedService{{
		Id:        "meter",
		MaxDelayS: mtwf.PtrFloat64(0.01),
		Uplink:    &mtwf.Queue{Bits: []float64{200}, AgeS: []float64{0}},
	}}
	frame := must(scheduling.Schedule(ctx).ScheduleRequest(*frameRequest).Execute())

	users := []mtwf.CellUser{{Id: "ue0", Paths: []mtwf.UserPath{{UplinkSinrDb: []float64{10}}}}}
	cell := mtwf.NewGrantsRequest(
		*mtwf.NewCarrier(51, 30000, "DDDSU"), *mtwf.NewCappedRadio(20, 0.2), users, frameRequest.Services)
	slots := must(scheduling.Grants(ctx).GrantsRequest(*cell).Execute())

	request.BandwidthHz = -1
	_, _, refusal := planning.Allocate(ctx).AllocateRequest(*request).Execute()
	problem := refusal.(*mtwf.GenericOpenAPIError).Model().(mtwf.Problem)

	json.NewEncoder(os.Stdout).Encode(map[string]any{
		"allocatedW":    plan.TotalPowerW,
		"evaluatedW":    score.TotalPowerW,
		"feasible":      score.Feasible,
		"rateBps":       score.Services[0].Uplink.RateBps,
		"scheduledBits": frame.Services[0].UplinkBits,
		"grantedBits":   slots.Services[0].UplinkBits,
		"code":          problem.Code,
		"path":          problem.Errors[0].Path,
	})
}
