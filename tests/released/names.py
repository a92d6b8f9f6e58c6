"""What each package has released in its `__all__`."""

EXPORTED_BY_PACKAGES = {
    "marls_agents": """CentralPPO Demonstrations EachAlone Evaluation IPPO MAPPO Method OneStepGreedy Plan
        Policy QMIX RandomLogs RandomTeam Study Summary UCBGVI VDN compare demonstrate evaluate
        evaluate_controller evaluate_policy exact export gpo lawnmower learn likeliest_run load plan
        plan_by_team_size plan_for_goal read_study replan sb3_vec_env solve suite_values write_report""",
    "marls_envs": """Briefing CentralEnv Counterexample Coverage FacilityLocation Frame GridMap
        InformationGain Instances Objective OneAgentEnv Reward Rules Scene Sensing SetFunction TeamEnv TeamMDP
        TeamVectorEnv TooLargeError Wording check_submodular env make make_mdp parallel_env register_reward
        register_task""",
    "marls_envs.inputs": """Distances Graph InputError InputWarning Member Points Scen Scenario coarsen
        load_scenario parse_ascii_map read_distances read_graph read_map read_points read_scen""",
    "marls_envs.tasks": "TASKS Option Setup Task drone_coverage facility_placement map_exploration",
}
